import numpy as np
import pandas as pd
import pytest

from bnexact.data import continuous_columns, discretize
from bnexact.errors import DataWarning
from tests.shared_files import shared_path


def codes(values, *args):
    return discretize({"x": values}, *args)["x"].cat.codes.tolist()


def test_iris_in_equal_widths():
    iris = pd.read_csv(shared_path("data/iris.csv"))
    binned = discretize(iris, 3, "width")
    for name in iris.columns[:4]:
        assert binned[name].cat.codes.tolist() == pd.cut(iris[name], 3, labels=False).tolist()
    assert binned["sepal_length"].value_counts(sort=False).to_dict() == {
        "[4.3, 5.5]": 59,
        "(5.5, 6.7]": 71,
        "(6.7, 7.9]": 20,
    }


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_value_on_a_cut_is_in_the_lower_bin(dtype):
    for low in range(-9, 30, 2):
        for step in (1, 3, 7):
            values = ((low + step * np.arange(4)) / 10).astype(dtype)
            assert codes(values, 3, "width") == [0, 0, 1, 2]


@pytest.mark.parametrize(("size", "bins"), [(9, 3), (11, 3), (101, 4), (51, 7)])
def test_quantiles_agree_with_pandas(size, bins):
    values = np.random.default_rng(size).normal(size=size)
    assert codes(values, bins) == pd.qcut(values, bins, labels=False).tolist()


def test_a_value_on_a_quantile_is_in_the_lower_bin():
    assert codes(np.arange(10) / 10) == [0, 0, 0, 0, 1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize(
    ("values", "method", "expected"),
    [
        ([0.5] * 5 + [1.5], "quantile", [0] * 5 + [1]),
        ([0.5] + [1.5] * 5, "quantile", [0] + [1] * 5),
        ([0.5, 0.6, 9.5], "width", [0, 0, 1]),
        ([0.5, 0.5], "quantile", [0, 0]),
        ([0.5, 0.5], "width", [0, 0]),
    ],
)
def test_empty_bins_are_no_levels(values, method, expected):
    with pytest.warns(DataWarning, match="'x' have fewer than 3 levels"):
        column = discretize({"x": values}, 3, method)["x"]
    assert column.cat.codes.tolist() == expected
    assert len(column.cat.categories) == max(expected) + 1


@pytest.mark.parametrize("method", ["quantile", "width"])
@pytest.mark.parametrize("values", [[-1.7e308, 0.5, 1.7e308], [1.5, 1.5 + 1e-13, 1.5 + 2e-13]])
def test_extreme_ranges(values, method):
    assert codes(values, 3, method) == [0, 1, 2]


def test_discrete_columns_pass_through_unless_named():
    given = pd.DataFrame({0: [20, 35, 70], "t": list("abc"), "x": [0.1, 0.2, 0.3]}, index=[7, 7, 1])
    before = given.copy()
    pd.testing.assert_frame_equal(discretize(given)[[0, "t"]], given[[0, "t"]])
    binned = discretize(given, 2, "width", columns=["0"])
    assert binned[0].tolist() == ["[20, 45]", "[20, 45]", "(45, 70]"]
    assert continuous_columns(binned) == []
    pd.testing.assert_frame_equal(given, before)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bins": 1}, ValueError, "bins"),
        ({"bins": 10**12}, ValueError, "bins"),
        ({"bins": 2.5}, TypeError, "bins"),
        ({"method": "kmeans"}, ValueError, "'quantile' or 'width'"),
        ({"columns": "t"}, ValueError, "'t' is not numeric"),
        ({"columns": ["y"]}, ValueError, "Unknown variable 'y'"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        discretize({"x": [0.1, 0.2, 0.3], "t": list("abc")}, **options)
