import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from bnexact.data import as_frame, code_columns, continuous_columns, numeric_columns, read_table
from bnexact.errors import DataWarning

ROWS = [[0, 5], [1, 5], [1, 7]]


@pytest.mark.parametrize(
    "data",
    [
        ROWS,
        tuple(map(tuple, ROWS)),
        list(np.array(ROWS)),
        np.array(ROWS),
        np.array(ROWS, ">i4"),
        np.array(ROWS, np.float16),
        np.array(ROWS, object),
        np.ma.array(ROWS),
        {0: [0, 1, 1], 1: np.array([5, 5, 7])},
        [{0: a, 1: b} for a, b in ROWS],
        pd.DataFrame(ROWS, index=[3, 3, 1]),
        pd.DataFrame(ROWS, dtype="Int64"),
        pd.DataFrame(ROWS, dtype="Float64"),
        pd.DataFrame(ROWS, dtype=pd.SparseDtype(int, 0)),
    ],
)
def test_every_kind_of_table_gives_the_same_codes(data):
    frame = as_frame(data)
    codes, arities = code_columns(frame)
    assert list(frame.columns) == [0, 1]
    assert codes.tolist() == [[0, 1, 1], [0, 0, 1]]
    assert arities.tolist() == [2, 2]
    assert (codes.dtype, arities.dtype, codes.flags.c_contiguous) == (np.int32, np.int64, True)
    assert continuous_columns(frame) == []
    assert numeric_columns(frame).tolist() == ROWS


@pytest.mark.parametrize("labels", [[1, 2.5], ["a", 0, None], [("a",), ("a", 1)], [3, 1]])
def test_labels_keep_their_types(labels):
    frame = as_frame({label: [0, 1] for label in labels})
    assert list(map(repr, frame.columns)) == list(map(repr, labels))


def test_structured_array_gives_its_field_names():
    frame = as_frame(np.array([(1, b"x"), (2, b"y")], [("a", "i4"), ("b", "S1")]))
    assert frame.to_dict("list") == {"a": [1, 2], "b": [b"x", b"y"]}


def test_input_is_left_alone():
    given = pd.DataFrame({"a": [0.5, 1], "b": [1, 2], "c": ["x", 1]}, dtype=object)
    before = given.copy()
    assert continuous_columns(as_frame(given)) == ["a"]
    pd.testing.assert_frame_equal(given, before)


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        ({}, ValueError, "empty"),
        ([], ValueError, "empty"),
        (np.zeros((0, 3)), ValueError, "empty"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), ValueError, "Duplicate.*'a'"),
        ({"a": [1], "b": [1, 2]}, ValueError, "'b' has 2 rows"),
        ([[1, 2], [1]], ValueError, "Row 1 has 1"),
        ([1, 2], ValueError, "2-D"),
        (["ab", "cd"], ValueError, "2-D"),
        (np.zeros(3), ValueError, "2-D"),
        ({"a": [1, 2], "b": ["x", None]}, ValueError, "columns 'b'.*row 1.*estimate\\(.*dropna"),
        ({"a": pd.array([1, None], "Int64")}, ValueError, "Missing.*'a'"),
        ({"a": pd.Categorical(["x", None])}, ValueError, "Missing.*'a'"),
        (np.ma.masked_equal(ROWS, 7), ValueError, "columns 1 .*row 2"),
        (list(np.ma.masked_equal(ROWS, 7)), ValueError, "columns 1 .*row 2"),
        ({"a": np.ma.masked_equal([1, 7], 7)}, ValueError, "Missing.*'a'"),
        ({"a": [1, np.ma.masked]}, ValueError, "Missing.*'a'"),
        ({"a": [1.5, np.inf]}, ValueError, "'a'.*infinite.*row 1"),
        ({"a": np.array([1, -np.inf], object)}, ValueError, "'a'.*infinite"),
        ({"a": [[1], [2]]}, TypeError, "'a'.*cannot be levels"),
        ({"a": [1j, 2]}, TypeError, "'a'.*complex"),
        ({"a": 1}, TypeError, "'a'"),
        ({"a": {(): -1.0}}, TypeError, "from_dict"),
        (None, TypeError, "DataFrame"),
        (pd.Series([1, 2]), TypeError, "not Series"),
    ],
)
def test_bad_tables_are_refused(data, error, message):
    with pytest.raises(error, match=message):
        as_frame(data)


def test_only_fractions_make_a_column_continuous():
    frame = as_frame(
        {
            "whole": [1.0, 2.0],
            "real": [1.0, 2.5],
            "decimal": [Decimal("1.5"), Decimal(2)],
            "category": pd.Categorical([0.5, 1.5]),
            "flag": [True, False],
            "text": ["0.5", "1.5"],
            "huge": [10**30, 10**30 + 1],
        }
    )
    assert continuous_columns(frame) == ["real", "decimal"]
    assert code_columns(frame)[1].tolist() == [2] * 7
    with pytest.raises(ValueError, match="columns 'text' are not numeric"):
        numeric_columns(frame)
    numbers = numeric_columns(frame[["decimal", "category", "flag"]])
    assert numbers.tolist() == [[1.5, 0.5, 1], [2, 1.5, 0]]


def test_declared_levels_count():
    codes, arities = code_columns(as_frame({"a": pd.Categorical(["z", "x"], ["x", "y", "z"])}))
    assert (codes.tolist(), arities.tolist()) == ([[2, 0]], [3])


def test_polars():
    pl = pytest.importorskip("polars")
    level = pl.Series(["z", "x"], dtype=pl.Enum(["x", "y", "z"]))
    table = pl.DataFrame({"e": level, "i": [1, 2], "f": [0.5, 1.0], "b": [True, False]})
    table = table.with_columns(c=pl.Series(["p", "p"], dtype=pl.Categorical))
    for data in (table, table.lazy(), table.to_dict()):
        frame = as_frame(data)
        assert code_columns(frame)[1].tolist() == [3, 2, 2, 2, 1]
        assert continuous_columns(frame) == ["f"]
    for cells in ([1, None], ["x", None], [0.5, float("nan")], [True, None]):
        with pytest.raises(ValueError, match="Missing values in columns 'a'"):
            as_frame(pl.DataFrame({"a": cells}))


def test_polars_needs_no_pyarrow():
    pytest.importorskip("polars")
    code = (
        "import sys; sys.modules['pyarrow'] = None\n"
        "import polars as pl; from bnexact.data import as_frame\n"
        "e = pl.Series(['x'], dtype=pl.Enum(['x', 'y']))\n"
        "print(as_frame(pl.DataFrame({'e': e, 's': ['t'], 'i': [1]})).values.tolist())"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"[['x', 't', 1]]"


def test_arrow():
    pa = pytest.importorskip("pyarrow")
    level = pa.DictionaryArray.from_arrays([2, 0], ["x", "y", "z"])
    table = pa.table({"d": level, "s": ["p", "q"], "f": [0.5, 1.0], "i": [1, 1]})
    for data in (table, table.to_batches()[0], table.to_pandas(types_mapper=pd.ArrowDtype)):
        frame = as_frame(data)
        assert code_columns(frame)[1].tolist() == [3, 2, 2, 1]
        assert continuous_columns(frame) == ["f"]
    indexed = pa.Table.from_pandas(pd.DataFrame({"a": [0, 1]}, index=["r", "s"]))
    assert list(as_frame(indexed)) == ["a"]
    with pytest.raises(ValueError, match="Missing values in columns 'a'"):
        as_frame(pa.table({"a": [1, None]}))


@pytest.mark.parametrize("cell", ["row{}", "{}", "{}7"])
@pytest.mark.parametrize("load", [as_frame, read_table, pd.read_csv])
def test_an_identifier_is_reported_once(tmp_path, load, cell):
    path = tmp_path / "t.csv"
    path.write_text("id,a\n" + "".join(f"{cell.format(i)},{i % 2}\n" for i in range(40)))
    with pytest.warns(DataWarning, match="'id'.*identifier") as told:
        code_columns(as_frame(load(path)))
    assert [warning.filename for warning in told] == [__file__]


def test_a_tiny_table_has_no_identifiers():
    assert code_columns(as_frame({"a": list("abcdefgh")}))[1].tolist() == [8]


BIG = 2**53


def in_every_form(cells):
    pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    mask = [cell is None for cell in cells]
    masked = np.ma.array([cells[0] if cell is None else cell for cell in cells], mask=mask)
    for gap in (None, np.nan, pd.NA, pd.NaT, np.ma.masked):
        column = [gap if cell is None else cell for cell in cells]
        yield from ({0: column}, [[cell] for cell in column], [{0: cell} for cell in column])
        yield pd.DataFrame({0: np.fromiter(column, object)}, dtype=object)
    yield from ({0: masked}, masked[:, None], list(masked[:, None]), {0: pd.array(cells)})
    yield from (pl.DataFrame({"a": cells}), table := pa.table({"a": cells}))
    yield table.to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize(
    "levels", [(1, 2), (0.5, 2.0), ("x", "y"), (True, False), (BIG, BIG + 1)], ids=str
)
def test_gaps_are_kept_on_request_and_values_stay_apart(levels):
    for data in in_every_form([levels[0], None, levels[1]]):
        column = as_frame(data, keep_gaps=True).iloc[:, 0]
        assert column.isna().tolist() == [False, True, False]
        assert column.dropna().tolist() == list(levels)
        assert (column.dtype == np.float64) == (levels[0] in (1, 0.5))
        with pytest.raises(ValueError, match=r"Missing.*row 1\)\. bnexact\.estimate\("):
            as_frame(data)


def test_nan_in_a_nullable_column_is_a_gap():
    pa = pytest.importorskip("pyarrow")
    column = pd.arrays.ArrowExtensionArray(pa.array([0.5, np.nan, None]))
    assert as_frame({"a": column}, keep_gaps=True)["a"].isna().tolist() == [False, True, True]


def test_nanoseconds_and_long_integers_stay_apart():
    pl = pytest.importorskip("polars")
    pd_arrow = pytest.importorskip("pyarrow") and pd.ArrowDtype
    kinds = (pl.Duration("ns"), pl.Datetime("ns"), pl.Datetime("ns", "Europe/Oslo"), pl.Time)
    ticks = pl.Series([0, 1, 2, None])
    table = pl.DataFrame({str(place): ticks.cast(kind) for place, kind in enumerate(kinds)})
    for data in (table, table.to_arrow(), table.to_arrow().to_pandas(types_mapper=pd_arrow)):
        frame = as_frame(data, keep_gaps=True)
        assert frame.isna().sum().tolist() == [1] * 4
        assert code_columns(as_frame(frame.dropna()))[1].tolist() == [3] * 4
    long = np.array([BIG, BIG + 1, 1], np.longdouble if np.finfo(np.longdouble).nmant > 53 else int)
    for cells in ([BIG, BIG + 1, 1.0], [2**63, 2**63 + 1, -1], long, np.array([1, 2, 3], "m8[ps]")):
        assert code_columns(as_frame({"a": cells}))[1].tolist() == [3]


@pytest.mark.parametrize("labels", [[1, 2.5], ["a", None], [("a",), ("a", 1)], [None], [True, 2]])
def test_labels_of_records_and_frames_keep_their_types(labels):
    frame = pd.DataFrame([[0.5] * len(labels)], dtype=object)
    frame.columns = pd.Index(labels, object, tupleize_cols=False)
    for data in (frame, [dict.fromkeys(labels, 0)], {label: [0] for label in labels}):
        assert list(map(repr, as_frame(data).columns)) == list(map(repr, labels))


def test_a_correlation_or_covariance_matrix_is_refused():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 4)), columns=list("wxyz"))
    lower = table.corr().where(np.tri(4, dtype=bool))
    for matrix in (table.corr(), (9 * table).cov().round(), lower, table[["w", "x"]].cov()):
        for data in (matrix, matrix.reset_index()):
            with pytest.raises(ValueError, match="correlation or covariance"):
                as_frame(data, keep_gaps=True)
    with pytest.raises(ValueError, match="correlation or covariance"):
        as_frame(np.cov(table.T))
    for rows in (table[:4], np.eye(3), np.ones((4, 4)), table.corr()[::-1]):
        assert len(as_frame(rows)) == len(rows)
