"""Whatever an index shows of time is checked. An unexpected warning fails a test."""

import numpy as np
import pandas as pd
import pytest

import bnexact as bn

DAYS = pd.date_range("2020-01-25", periods=12)
MONTHS = pd.date_range("2019-07", periods=12, freq="MS")
YEARS = pd.Index(range(2000, 2012))
EVEN = {
    "days": DAYS,
    "working days": pd.bdate_range("2020", periods=12),
    "closing times": pd.bdate_range("2020", periods=12, tz="Europe/Oslo") + pd.Timedelta(hours=16),
    "months": MONTHS,
    "no midnight": pd.date_range("2023-09-02 18:00", periods=12, freq="h", tz="America/Santiago"),
    "two midnights": pd.date_range("2023-11-04 18:00", periods=12, freq="h", tz="America/Havana"),
    "periods": MONTHS.to_period("M"),
    "durations": DAYS - DAYS[0],
    "boxed dates": pd.Index(DAYS.date),
    "times of day": pd.Index(pd.date_range("2020", periods=12, freq="10min").time),
    "years": YEARS,
    "unsigned years": YEARS.astype("uint16"),
    "nullable years": YEARS.astype("Int64"),
    "visits": pd.Index(range(12), name="visit"),
    "row numbers": pd.RangeIndex(12),
    "fractions": YEARS / 4,
    "intervals": pd.interval_range(0, 12),
    "year and month in one": MONTHS.year * 100 + MONTHS.month,
    "dates as digits": DAYS.strftime("%Y%m%d").astype(int),
    "dates as text": DAYS.strftime("%Y-%m-%d"),
    "day first": (DAYS + pd.Timedelta(days=7)).strftime("%d/%m/%Y"),
    "months as text": MONTHS.strftime("%b %Y"),
    "quarters": pd.period_range("2020Q3", periods=12, freq="Q").astype(str),
    "waves": pd.Index([f"wave{number}" for number in range(1, 13)]),
    "ordered": pd.CategoricalIndex(list("qwertyuiopas"), list("qwertyuiopas"), ordered=True),
    "year, month": pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["Year", "Month"]),
}


def lag(index, **options):
    return bn.lagged(pd.DataFrame({"x": range(len(index))}, index), **options)[0]


@pytest.mark.parametrize("name", EVEN)
def test_only_rows_that_are_one_step_apart_pass(name):
    index = EVEN[name]
    assert lag(index)["x[t-1]"].tolist() == list(range(11))
    for wrong in index[::-1], index.delete(2), index[[0, 1, 2, 2, 3, 4]], index.append(index):
        with pytest.warns(bn.DataWarning, match="one step after"):
            lag(wrong)


def test_an_unknown_time_warns():
    with pytest.warns(bn.DataWarning, match="one step after"):
        lag(DAYS.insert(3, pd.NaT))


def test_labels_that_show_no_order_pass():
    lag(pd.Index([3, 0, 2, 1, 5, 4]))  # as sort_values leaves them
    lag(pd.Index(["start", "middle", "end"]))


def test_a_panel_is_checked_within_its_units():
    index = pd.MultiIndex.from_product([YEARS, [7, 8, 9]], names=["year", "unit"])
    assert len(lag(index, by="unit", baselines="keep")) == 33
    with pytest.warns(bn.DataWarning, match=r"Row \(2010, 9\) follows row \(2011, 9\)"):
        lag(index[::-1], by="unit", baselines="keep")
    for each in index, index.swaplevel().sort_values():
        with pytest.warns(bn.DataWarning, match="name it in by="):
            lag(each)
    with pytest.warns(bn.DataWarning, match="pass by="):
        lag(pd.Index(np.repeat(["ann", "bob"], 4)))
