import numpy as np
import pandas as pd
import pytest

import bnexact as bn
from bnexact import reference
from bnexact.data.columns import numbers_in
from bnexact.data.value_labels import attach_codes
from tests.models import deviation, random_table


def test_rows_never_join_two_series():
    frame = pd.DataFrame({"id": list("pqpqpqr"), "x": range(7), "sex": list("fmfmfmf")})
    table, past = bn.lagged(frame, 2, by="id", static="sex")
    expected = {"x": [4, 5], "sex": ["f", "m"], "x[t-1]": [2, 3], "x[t-2]": [0, 1]}
    assert table.to_dict("list") == expected
    assert list(table.index) == [4, 5]
    assert past.roots == ["sex", "x[t-1]", "x[t-2]"]
    assert list(bn.lagged(frame, [2], by=["id", "sex"], static="sex")[0]) == ["x", "sex", "x[t-2]"]


def test_levels_labels_and_gaps_are_kept():
    frame = pd.DataFrame({0: pd.Categorical(["a", None, "b", "a"], list("cba")), 1: range(4)})
    table, _ = bn.lagged(frame)
    assert list(table) == [0, 1, "0[t-1]", "1[t-1]"]
    assert table.dtypes.tolist() == frame.dtypes.tolist() * 2
    assert table.dropna().to_numpy().tolist() == [["a", 3, "b", 2]]


@pytest.mark.parametrize("from_scores", [False, True])
def test_only_the_present_is_scored(from_scores):
    table, past = bn.lagged(random_table(3, 40, 1, continuous=True), static="c")
    prior = bn.EdgeWeights(0.5) * past
    scores = bn.local_scores(table, prior=past)
    assert scores["c", ()] < 0
    given = {root: {(): 0.0} for root in past.roots}
    listed = {child: dict(scores.families(child)) for child in "ab"}

    def enumerated(power):
        weights = {
            child: {each: power * log + len(each) * np.log(0.5) for each, log in sets.items()}
            for child, sets in listed.items()
        }
        return reference.enumerate_dags({v: (weights | given)[v] for v in table})

    post = bn.posterior(bn.local_scores(table) if from_scores else table, prior=prior)
    assert deviation(post, enumerated(1)) < 1e-9
    assert post.log_evidence == pytest.approx(enumerated(1).log_total - enumerated(0).log_total)


def test_the_past_adds_no_exponential_cost():
    noise = np.random.default_rng(0).normal(size=(300, 3))
    noise[23:, 0] += noise[:-23, 1]
    noise[:, 2] += noise[:, 0]
    table, past = bn.lagged(noise, 23)  # 72 columns
    post = bn.posterior(table, prior=past, max_parents=1)
    assert post.edges.loc["1[t-23]", 0] > 0.99
    assert post.ancestors.loc["1[t-23]", 2] > 0.99 > 0.01 > post.edges.loc["1[t-23]", 2]


def test_by_may_name_levels_of_the_index():
    frame = pd.DataFrame({"year": [1, 1, 2, 2, 3, 3], "unit": list("pqpqpq"), "x": range(6)})
    for each in frame.set_index(["year", "unit"]), frame.set_index("unit")[["x"]]:
        table, _ = bn.lagged(each, by="unit")
        assert table.to_dict("list") == {"x": [2, 3, 4, 5], "x[t-1]": [0, 1, 2, 3]}
        assert table.index.equals(each.index[2:])
    mixed = frame.assign(site=list("aaaabb")).set_index(["year", "unit"])
    assert bn.lagged(mixed, by=["site", "unit"])[0]["x[t-1]"].tolist() == [0, 1]


def test_the_codes_of_value_labels_reach_the_lagged_copies():
    frame = pd.DataFrame({"x": pd.Categorical(["never", "daily", "never"])})
    attach_codes(frame, {"x": {"never": 0, "daily": 30}})
    assert numbers_in(bn.lagged(frame)[0]["x[t-1]"]).tolist() == [0, 30]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 0}, "at least 1"),
        ({"lags": []}, "empty"),
        ({"lags": 10**12}, "longest has 3"),
        ({"baselines": True}, "baselines must be"),
        ({"by": "x"}, "longest has 1"),
        ({"by": "gap"}, "no series"),
        ({"static": ["x", "x[t-1]", "gap"]}, "at least one"),
        ({"static": "y"}, "Unknown variable"),
        ({}, r"named 'x\[t-1\]'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        bn.lagged({"x": [1, 2, 3], "x[t-1]": [0, 1, 2], "gap": [1, None, 1]}, **options)
