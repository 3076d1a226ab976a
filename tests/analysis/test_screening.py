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
        ("Subject", np.arange(N) // 4, "groups="),
        ("caseid", RNG.integers(10**9, size=N), "identifier"),
        ("serial", (np.arange(N) + 1000).astype(str), "identifier"),
        ("address", [f"{row} Mill Lane" for row in range(N)], "free text"),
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
        ("Year", np.arange(1600, 1600 + N)),  # a trend is a common cause
        ("StudyDay", np.arange(N)),
        ("patients", RNG.integers(100, size=N)),
        ("postcode", RNG.choice([f"0{code}" for code in range(2100, 2115)], N)),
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
    assert frame["colour"].cat.categories.tolist() == ["other", "other*", "red"]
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
        (["5 Jan 1970", " ", "Feb 1, 1970", "02JAN1970", "unknown"], [4, np.nan, 31, 1, np.nan]),
        (["March 1970", "1970Q2", "02/1970", "1970.01.03"], [59, 90, 31, 2]),
        (["1/13/1970 6:00 PM"], [12.75]),
        (["12:30 AM", "1:15pm"], [0.5, 13.25]),
        (["6:30", "18:15:00"], [6.5, 18.25]),
        ([datetime.time(6, 30), None], [6.5, np.nan]),
        (pd.to_timedelta(["36h"]), [1.5]),
    ],
)
def test_dates_become_numbers(column, expected):
    column = pd.Series(column)
    np.testing.assert_allclose(dates.as_numbers(column, dates.notation_of(column)), expected)


@pytest.mark.parametrize(
    "texts", [["10-19", "20-29"], ["2020-13-45"], ["1.2.10"], ["2019/20"], ["20-30-40"], ["May"]]
)
def test_other_text_is_no_date(texts):
    assert dates.notation_of(pd.Series(texts)) is None


def test_a_table_with_nothing_to_relate_says_why():
    with pytest.raises(ValueError, match=r"at least two columns.*'site', as constant"):
        study_of(BASE[["x"]].assign(site=1))


@pytest.mark.parametrize("style", ["{}", "${:,}", "{} %", "{}kg", " {:e} "])
def test_measurements_written_as_text_become_numbers(style):
    amounts = RNG.integers(1, 30_000, N) / 4
    cells = [style.format(amount) for amount in amounts]
    cells[:4] = " ", "refused", "12 lb", f"<{cells[3].strip()}"
    study = study_of(BASE.assign(amount=cells))
    np.testing.assert_array_equal(study.sample.frame["amount"], [np.nan] * 3 + [*amounts[3:]])
    assert "3 other cells as missing" in study.decisions[0]
    assert study.recipe.apply(pd.DataFrame({"amount": [2.5]}))["amount"].tolist() == [2.5]


def test_a_few_codes_are_categories_by_their_name():
    codes = RNG.choice([3, 10, 42], N)
    study = study_of(BASE.assign(site_id=codes, dose=RNG.permutation(codes)))
    assert study.sample.frame["site_id"].cat.categories.tolist() == [3, 10, 42]
    assert study.sample.frame["dose"].dtype.kind == "i"


def test_nothing_is_said_of_recoding_a_copy_that_is_left_out():
    size = pd.Series(["S"] * 250 + ["L"] * 149 + ["XL"])
    decisions = study_of(BASE.assign(size=size, twin=size.str.lower())).decisions
    assert sum("'twin'" in decision for decision in decisions) == 1


@pytest.mark.parametrize(
    ("top", "codes", "are_gaps"),
    [
        (90, [999, 998], True),
        (5, [-9], True),
        (1, [99], True),
        (90, [99], False),
        (5, [500], False),
    ],
)
def test_a_far_code_of_nines_is_a_missing_cell(top, codes, are_gaps):
    values = RNG.integers(top > 1, top, N, endpoint=True) * 1.0
    values[: len(codes)] = codes
    study = study_of(BASE.assign(answer=values))
    assert study.sample.frame["answer"].isna().sum() == len(codes) * are_gaps
    assert len(study.decisions) == are_gaps


def test_every_column_that_is_left_out_is_named():
    constants = {f"c{number}": 1 for number in range(60)}
    [decision] = study_of(BASE.assign(**constants)).decisions
    assert all(repr(label) in decision for label in constants)
