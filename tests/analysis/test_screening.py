"""Which columns `analyze` keeps, and what it makes of them."""

import datetime

import numpy as np
import pandas as pd
import pytest

import bnexact as bn
from bnexact.analysis import dates
from bnexact.analysis.study import Study

N = 400
RNG = np.random.default_rng(0)
BASE = pd.DataFrame({"x": RNG.normal(size=N), "kind": RNG.choice(["a", "b", "c"], N)})


def study_of(table, **options):
    given = dict.fromkeys(["prior", "score", "interventions", "groups", "weights"]) | options
    return Study(table, **given)


@pytest.mark.parametrize(
    ("label", "column", "reason"),
    [
        ("row", np.arange(N), "identifier"),
        ("ticket", RNG.permutation(3 * N)[:N] + 70_000, "identifier"),
        ("patient_id", RNG.integers(10**9, size=N // 4).repeat(4), "identifier"),
        ("remark", [f"seen on visit {row % 300}" for row in range(N)], "free text"),
        ("family", [f"f{row // 4}" for row in range(N)], "groups="),
        ("site", "north", "constant"),
        ("flag", np.arange(N) < 2, "constant but for"),
        ("empty", np.nan, "missing"),
        ("sparse", np.where(np.arange(N) % 3, np.nan, RNG.normal(size=N)), "missing"),
        ("code", BASE["kind"].map({"a": 3, "b": 1, "c": 2}), "copy of 'kind'"),
        ("fahrenheit", (32 - 18 * BASE["x"]).round(2), "copy of 'x'"),
        ("exponential", np.exp(BASE["x"]), "copy of 'x'"),
        ("when", RNG.choice(["01/02/2024", "03/04/2024"], N), "day or the month"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_column_is_left_out_with_its_reason(label, column, reason):
    study = study_of(BASE.assign(**{label: column}))
    assert list(study.recipe) == ["x", "kind"]
    [decision] = study.decisions
    assert repr(label) in decision and reason in decision and "score=" in decision


@pytest.mark.parametrize(
    ("label", "column"),
    [
        ("income", RNG.integers(10**7, size=N)),  # no two alike, as chance would have it
        ("lipid", RNG.integers(100, 300, N)),
        ("close", BASE["x"] + RNG.normal(0, 0.02, N)),
        ("coarser", BASE["kind"] == "a"),
        ("uncommon", np.arange(N) < 5),
        ("holed", np.where(np.arange(N) % 3, RNG.normal(size=N), np.nan)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sound_column_is_kept_as_it_is(label, column):
    table = BASE.assign(**{label: column})
    study = study_of(table)
    pd.testing.assert_frame_equal(study.sample.frame, table)
    assert not study.decisions


def test_naming_a_column_keeps_it():
    table = BASE.assign(row=np.arange(N), twice=2 * BASE["x"])
    kept = study_of(table, score=bn.Linear(continuous=["row", "twice"])).recipe
    assert list(kept) == ["kind", "row", "twice"]
    assert "row" in study_of(table, prior=bn.Constraints(required=[("row", "x")])).recipe


def test_rare_levels_are_pooled_and_new_rows_alike():
    colour = ["red"] * 200 + ["other"] * 194 + ["teal", "pink", "grey"] * 2
    study = study_of(BASE.assign(colour=colour, size=["S"] * 250 + ["L"] * 149 + ["XL"]))
    frame = study.sample.frame
    assert frame["colour"].value_counts().to_dict() == {"red": 200, "other": 194, "other*": 6}
    assert frame["size"].value_counts().to_dict() == {"S": 251, "L": 149}
    new = study.recipe.apply(pd.DataFrame({"colour": ["pink", "red", "blue"]}))
    assert new["colour"].tolist() == ["other*", "red", "blue"]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pd.to_datetime(["1970-01-03 12:00", None]), [2.5, np.nan]),
        (pd.to_datetime(["1970-01-02 01:00"]).tz_localize("Europe/Oslo"), [1]),
        (pd.period_range("1970-02", periods=1, freq="M"), [31]),
        ([datetime.date(1970, 1, 5), np.nan, datetime.date(1500, 1, 1)], [4, np.nan, -171664]),
        (["1970-01-11", "1970-02-01T06:00:00Z"], [10, 31.25]),
        (["13/01/1970", "01/02/1970"], [12, 31]),
        (["01/13/1970", "01/02/1970"], [12, 1]),
        (["6:30", "18:15:00"], [6.5, 18.25]),
        ([datetime.time(6, 30), None], [6.5, np.nan]),
        (pd.to_timedelta(["36h"]), [1.5]),
    ],
)
def test_dates_become_numbers(column, expected):
    column = pd.Series(column)
    np.testing.assert_allclose(dates.as_numbers(column, dates.notation_of(column)), expected)


@pytest.mark.parametrize("texts", [["10-19", "20-29"], ["2020-13-45"], ["1.2.3"], ["2019/20"]])
def test_other_text_is_no_date(texts):
    assert dates.notation_of(pd.Series(texts)) is None


def test_a_table_with_nothing_to_relate_says_why():
    with pytest.raises(ValueError, match=r"not two columns.*'site', as constant"):
        study_of(BASE[["x"]].assign(site=1))
