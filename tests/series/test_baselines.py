import numpy as np
import pandas as pd
import pytest

import bnexact as bn

NOTHING, X_DRIVES_Y, SLOW = np.zeros((2, 2)), np.array([[0.5, 0], [0.4, 0]]), 0.95 * np.eye(2)


def panel(n_units, n_steps, slopes, baseline, gaps=0.0):
    """Two columns that follow ``slopes`` [present, past], around one baseline for each unit."""
    rng = np.random.default_rng(1)
    values = rng.normal(size=(60 + n_steps, n_units, 2))
    for step in range(1, len(values)):
        values[step] += values[step - 1] @ slopes.T
    values = values[60:] + rng.normal(20, baseline, (n_units, 1))
    frame = pd.DataFrame(values.reshape(-1, 2), columns=["x", "y"])
    frame = frame.mask(rng.random(frame.shape) < gaps)
    return frame.assign(unit=np.tile(np.arange(n_units), n_steps))


def fitted_slopes(table):
    table = table.dropna()
    design = np.column_stack([table[["x[t-1]", "y[t-1]"]], np.ones(len(table))])
    return np.linalg.lstsq(design, table[["x", "y"]])[0][:2].T


@pytest.mark.parametrize(
    ("shape", "baseline"), [((200, 8), 1), ((400, 3), 1), ((4, 200), 1), ((4, 200), 20)]
)
def test_baselines_warn_and_slow_series_do_not(shape, baseline):
    frame = panel(*shape, NOTHING, baseline)
    with pytest.warns(bn.DataWarning, match="differ lastingly in 'x', 'y'.*baselines='remove'"):
        bn.lagged(frame, by="unit")
    bn.lagged(frame, by="unit", baselines="keep")
    for slopes in NOTHING, X_DRIVES_Y, SLOW:
        bn.lagged(panel(*shape, slopes, 0), by="unit")


def test_baselines_are_found_among_levels_and_gaps():
    frame = panel(300, 8, NOTHING, 1, gaps=0.1)
    frame["x"] = pd.cut(frame["x"], [0, 19.5, 20.5, 40]).astype(object).map(str, "ignore")
    frame["age"] = frame["unit"] % 50 + np.arange(len(frame)) // 300
    with pytest.warns(bn.DataWarning, match="lastingly in 'x', 'y':"):
        bn.lagged(frame, by="unit")


def test_a_static_column_may_explain_the_baselines():
    frame = panel(200, 8, NOTHING, 0).eval("arm = unit % 2").eval("y = y + 3 * arm")
    bn.lagged(frame, by="unit", static="arm")
    with pytest.warns(bn.DataWarning, match="lastingly in 'y':"):
        bn.lagged(frame.drop(columns="arm"), by="unit")


@pytest.mark.parametrize(("slopes", "gaps"), [(NOTHING, 0), (X_DRIVES_Y, 0), (X_DRIVES_Y, 0.15)])
def test_removal_leaves_the_true_slopes_where_centring_does_not(slopes, gaps):
    frame = panel(1500, 6, slopes, 2, gaps)
    table, _ = bn.lagged(frame, by="unit", baselines="remove")
    np.testing.assert_allclose(fitted_slopes(table), slopes, atol=0.06)
    centred = (frame - frame.groupby("unit").transform("mean")).assign(unit=frame["unit"])
    for wrong in frame, centred:
        biased = fitted_slopes(bn.lagged(wrong, by="unit", baselines="keep")[0])
        assert np.abs(biased - slopes).max() > 0.15


def test_removal_finds_the_true_links_and_no_other():
    frame = panel(300, 8, X_DRIVES_Y, 2)
    frame = frame.drop(frame.index[-300::2])  # series of two lengths
    table, past = bn.lagged(frame, 2, by="unit", baselines="remove")
    edges = bn.posterior(table, prior=past, score=bn.BGe(standardize=True)).edges
    found = edges.stack()[lambda each: each > 0.5].index
    assert set(found) == {("x[t-1]", "x"), ("x[t-1]", "y")}


def test_removal_shifts_each_unit_by_a_constant_in_all_copies():
    frame = panel(30, 8, NOTHING, 2, gaps=0.1).assign(on=["yes", "no", "no"] * 80)
    frame["on"] = np.roll(frame["on"], 1)[np.argsort(frame["x"].to_numpy())]
    before = frame.copy()
    table, _ = bn.lagged(frame, by="unit", baselines="remove")
    numbers = frame.assign(on=frame["on"] == "yes").astype(float)
    plain, _ = bn.lagged(numbers, by="unit", baselines="keep")
    assert table.isna().equals(plain.isna())
    for name in "x", "on":
        shifts = pd.concat([table[each] - plain[each] for each in (name, f"{name}[t-1]")])
        assert shifts.groupby(frame["unit"].reindex(shifts.index).to_numpy()).std().max() < 1e-12
    assert table["x"].mean() == pytest.approx(frame["x"].mean(), abs=0.2)
    pd.testing.assert_frame_equal(frame, before)


def test_what_cannot_be_removed_is_said():
    frame = panel(20, 6, NOTHING, 1)
    for extra, message in (list("abc" * 40), "'z' is not numeric"), (frame["unit"], "static="):
        with pytest.raises(ValueError, match=message):
            bn.lagged(frame.assign(z=extra), by="unit", baselines="remove")
    with pytest.raises(ValueError, match="series of 6 steps"):
        bn.lagged(frame, 5, by="unit", baselines="remove")
    with pytest.warns(bn.DataWarning, match="about 3 steps.*too sure"):
        bn.lagged(frame[:60], by="unit", baselines="remove")


def test_series_without_a_steady_level_are_reported():
    frame = panel(40, 12, NOTHING, 3)
    time = np.arange(len(frame)) // 40
    with pytest.warns(bn.DataWarning, match="rise or fall with time in 'x',"):
        bn.lagged(frame.assign(x=frame["x"] + 0.2 * time), by="unit", baselines="remove")
    growing = frame.assign(x=frame["x"] / 100 + (frame["unit"] - 20) * time)
    with pytest.raises(ValueError, match="'x' do not return to a steady level"):
        bn.lagged(growing, by="unit", baselines="remove")
