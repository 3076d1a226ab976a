import numpy as np
import pandas as pd
import pytest

import bnexact as bn
from bnexact.series import resampling_units


def interleaved(n_units, n_steps):
    """A lagged panel whose labels repeat, and each of its rows' unit and step."""
    rng = np.random.default_rng(0)
    step, unit = np.divmod(np.arange(n_units * n_steps), n_units)
    x = np.where(rng.random(len(step)) < 0.1, np.nan, rng.integers(3, size=len(step)))
    frame = pd.DataFrame({"unit": unit, "x": x}, pd.Index(step, name="step"))
    table, past = bn.lagged(frame, by="unit", baselines="keep")
    return table, past, unit[n_units:], step[n_units:]


def test_other_priors_have_no_units():
    table = interleaved(2, 9)[0]
    for prior in None, bn.SizeUniform() * bn.Constraints(roots=["x[t-1]"]):
        assert resampling_units(prior, table) is None


@pytest.mark.parametrize("reset", [False, True])
def test_many_series_are_the_units(reset):
    table, past, unit, _ = interleaved(30, 9)
    complete = table.dropna().reset_index(drop=True) if reset else table.dropna()
    found = resampling_units(bn.SizeUniform() * past * bn.EdgeWeights(0.5), complete)
    expected = np.unique(unit[table.notna().all(axis=1)], return_inverse=True)[1]
    assert found.tolist() == expected.tolist()


def test_rows_with_their_own_labels_may_be_shuffled_and_converted():
    frame = pd.DataFrame({"unit": np.arange(25).repeat(4), "x": np.arange(100) % 3})
    table, past = bn.lagged(frame, by="unit", baselines="keep")
    changed = table.sample(frac=1, random_state=0).astype(str)
    assert resampling_units(past, changed).tolist() == frame["unit"][changed.index].tolist()


def test_a_few_series_are_cut_into_stretches():
    table, past, unit, step = interleaved(3, 400)
    kept = table.notna().all(axis=1).to_numpy()
    rows = pd.DataFrame({"unit": unit[kept], "step": step[kept]})
    stretches = rows.groupby(resampling_units(past, table[kept]))
    assert (stretches["unit"].nunique() == 1).all()
    assert (stretches["step"].max() - stretches["step"].min()).max() == 19  # twice the cube root
    assert list(stretches.groups) == list(range(3 * 20))


def test_rows_that_cannot_be_traced_are_taken_in_their_order():
    table, past, _, _ = interleaved(1, 101)
    unknown = table.add(0.5).set_axis(range(1000, 1100))
    assert resampling_units(past, unknown).tolist() == (np.arange(100) // 5).tolist()
