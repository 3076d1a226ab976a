"""Files that declare their types: ARFF, Parquet, Feather, Stata, SPSS and SAS."""

import gzip
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bnexact.data import read_table
from bnexact.data.gaps import ROWS_DROPPED
from bnexact.errors import DataWarning
from tests.shared_files import shared_path

TABLE = pd.DataFrame(
    {
        "arm": pd.Categorical(["high", "low", None, "low"], ["low", "mid", "high"]),
        "dose": [0.5, 1.0, 2.0, -99.0],
        "n": [1.0, np.nan, 2.0, 2.0],
        "site": ["süd", "it's", "süd", np.nan],
    }
)
CODED = TABLE.assign(arm=[3, 1, np.nan, 1], site=TABLE["site"].fillna(""))
LABELS = {"arm": {1: "low", 2: "mid", 3: "high"}}
ARFF = """% A trial
@RELATION 'my trial'

@attribute arm{ low, 'mid' ,
   "high"} % ordered
@Attribute 'dose' REAL
@attribute\tn integer [0,9]
@attribute site string
@data
'high',0.5,1,süd
% the second row
low, 1, ?, 'it\\'s' % late
?,2,2,"süd"
low,-99,2,?
"""
SPARSE = ARFF[: ARFF.index("'high',")] + (
    "{0 high, 1 0.5, 2 1, 3 süd}\n{1 1,2 ?,3 \"it's\"}\n{0 ?, 1 2, 2 2, 3 'süd'}\nlow,-99,2,?\n"
)


def written(path, frame=CODED, **settings):
    writer = {".dta": "write_dta", ".sav": "write_sav", ".xpt": "write_xport"}[path.suffix]
    getattr(pytest.importorskip("pyreadstat"), writer)(frame, path, **settings)
    return path


@pytest.fixture(scope="module", params=["arff", "sparse", "parquet", "feather", "dta", "sav"])
def content(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("formats") / f"t.{request.param}"
    if request.param in ("arff", "sparse"):
        return (ARFF if request.param == "arff" else SPARSE).encode()
    if request.param in ("dta", "sav"):
        return written(path, variable_value_labels=LABELS).read_bytes()
    pytest.importorskip("pyarrow")
    getattr(TABLE, f"to_{request.param}")(path)
    return path.read_bytes()


def test_every_format_gives_the_same_table(read, content):
    for each in (content, gzip.compress(content)):
        pd.testing.assert_frame_equal(read(each, "any name", missing="keep"), TABLE)


def test_options_work_as_for_text(read, content):
    with pytest.raises(ValueError, match=r"'arm', 'n', 'site' .*(row 2|line 1[12])\).*estimate\("):
        read(content)
    frame = read(content, missing="drop", columns=["n", "arm"], missing_as_level="arm")
    assert repr(frame.to_dict("list")) == repr({"n": [1, 2, 2], "arm": ["high", "?", "low"]})
    assert frame.attrs[ROWS_DROPPED] == 1
    frame = read(content, missing="level", drop="dose", missing_values="high")
    assert frame["n"].tolist() == ["1", "?", "2", "2"]
    assert frame["arm"].cat.categories.tolist() == ["low", "mid", "?"]
    with pytest.raises(ValueError, match="'dose' is continuous"):
        read(content, missing="level", missing_values=[-99])
    with pytest.raises(ValueError, match="Leave out separator="):
        read(content, separator=";")


@pytest.mark.filterwarnings("ignore::bnexact.errors.DataWarning")
def test_a_cut_file_gives_its_first_rows_or_a_value_error(read, content):
    for end in range(40, len(content), len(content) // 12):
        try:
            assert len(read(content[:end], missing="keep")) <= len(TABLE)
        except ValueError as error:
            assert str(error).startswith("t.csv: ")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("'high',", "top,", "Line 10 has 'top' for 'arm', which is not among its declared"),
        ("0.5", "half", "Line 10 has 'half' for 'dose', which is no number"),
        ("0.5,", "", "Line 10 has 3 cells"),
        ("site string", "site relational", "Line 8 "),
        ("?,2,2,", "{4 1}", "Line 13 has '4 1"),
    ],
)
def test_arff_errors_give_the_line(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(ARFF.replace(old, new))


def test_arff_levels_keep_their_spelling_in_a_long_file(read):
    head = "@relation r\n@attribute a {01,1,NA,#,'x, y'}\n@attribute b real\n@data\n"
    frame = read(head + "01,0.5\n1,?\nNA,1\n#,2\n'x, y',3\n" * 3000, missing="keep")
    assert frame["a"].cat.codes.tolist() == [0, 1, 2, 3, 4] * 3000
    np.testing.assert_array_equal(frame["b"], [0.5, np.nan, 1, 2, 3] * 3000)


def test_partial_and_repeated_labels_and_declared_gaps(tmp_path):
    frame = pd.DataFrame({"scale": [1, 2, 3, 9], "mass": [0.5, 1.5, 2, 99], "twins": [1, 2, 1, 2]})
    labels = {
        "scale": {1: "never", 3: "always", 9: "refused"},
        "mass": {99: "unknown"},
        "twins": {1: "other", 2: "other"},
    }
    path = written(
        tmp_path / "t.sav", frame, variable_value_labels=labels, missing_ranges={"scale": [9]}
    )
    with pytest.warns(DataWarning, match="'mass' was read as numbers.*99: unknown"):
        table = read_table(path, missing="keep")
    assert table["scale"].cat.categories.tolist() == ["never", "2", "always"]
    assert table["scale"].cat.codes.tolist() == [0, 1, 2, -1]
    assert table["twins"].tolist() == ["other (1)", "other (2)"] * 2
    assert read_table(path, missing="drop", missing_values="99")["mass"].tolist() == [0.5, 1.5, 2]


def test_sas_transport_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    written(tmp_path / "t.xpt")
    frame = read_table("~/t.xpt", missing="keep")
    pd.testing.assert_frame_equal(frame, TABLE.assign(arm=CODED["arm"]))


def test_sas_labels_come_from_the_catalog_beside_the_file(tmp_path, monkeypatch):
    path = written(tmp_path / "t.xpt", variable_format={"arm": "ARMS8."})
    (tmp_path / "formats.sas7bcat").touch()  # only SAS can write one
    catalog = SimpleNamespace(value_labels={"ARMS": LABELS["arm"]})
    monkeypatch.setattr("pyreadstat.read_sas7bcat", lambda *_, **__: (None, catalog))
    pd.testing.assert_frame_equal(read_table(path, missing="keep"), TABLE)


@pytest.mark.parametrize("suffix", ["dta", "sav", "sas7bdat", "xpt"])
def test_public_files(suffix):
    pytest.importorskip("pyreadstat")
    frame = read_table(shared_path(f"data/sample.{suffix}"), missing="drop")
    levels = ["Male", "Female"] if suffix in ("dta", "sav") else [1, 2]
    assert frame.iloc[:, 4].tolist() == levels * 2
    assert frame.iloc[:, 1].tolist() == pytest.approx([1.1, 1.2, -1000.3, -1.4])


def test_a_small_file_of_too_many_cells_is_refused(read, monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr("bnexact.data.limits.MOST_CELLS", TABLE.size - 1)
    with pytest.raises(ValueError, match="limit of 15 cells"):
        read(TABLE.to_parquet())


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [(b"PAR1\x15", "pyarrow", "arrow"), (b"<stata_dta>", "pyreadstat", "stats")],
)
def test_a_missing_library_names_its_extra(read, monkeypatch, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"'{extra}' extra"):
        read(start)
