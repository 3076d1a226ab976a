import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bnexact.errors import DataWarning
from bnexact.scores.jkl import read_scores, write_scores
from bnexact.scores.local import LocalScores
from tests.shared_files import shared_path

TEXT = "2\na 2\n-1.5 1 b\n-3 0\nb 2\n-2 0\n-2.5e0 1 a\n"
SCORES = {"a": {(): -3, ("b",): -1.5}, "b": {(): -2, ("a",): -2.5}}
ignoring_notes = pytest.mark.filterwarnings("ignore::bnexact.errors.DataWarning")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("scores") / "s.jkl"


def read(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_scores(path)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.strip(),
        TEXT.replace("\n", " \r\n\r\n").replace(" ", "\t "),
        "# made by hand\n" + TEXT.replace("\n", " # note\n#\n"),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
    ],
)
def test_spellings_of_one_file(path, content):
    assert read(path, content).to_dict() == SCORES


def test_numbered_blocks_in_any_order(path):
    scores = read(path, "2\n1 1\n-2 0\n0 1\n-3 0\n")
    assert (scores.variables, scores[0, ()]) == ((0, 1), -3)


def test_named_variables_with_numbered_parents(path):
    with pytest.warns(DataWarning, match="0-based"):
        assert read(path, TEXT.replace("1 b", "1 1").replace("1 a", "1 0")).to_dict() == SCORES


def test_a_pruned_file_is_reported(path):
    with pytest.warns(DataWarning, match="pruned: variables 'b' lack"):
        assert read(path, "2\na 2\n-1 1 b\n-3 0\nb 1\n-2 0\n")["b", "a"] == -np.inf


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (TEXT, "", "empty"),
        ("2\na", "a,b\na", "Line 1 should be the number of variables"),
        ("2\na", "3\na", "Line 1 promises 3 variables"),
        ("2\na", "1\na", "Line 5 comes after"),
        ("a 2", "a 1", "count on line 2"),
        ("a 2", "a 3", "Line 5 .*count on line 2"),
        ("a 2", "a -2", "Line 2"),
        ("b 2", "a 2", "Line 5 repeats the variable 'a'"),
        ("1 b", "2 b", "Line 3"),
        ("1 b", "1 c", "Line 3 .*unknown parent 'c'"),
        ("1 b", "1 a", "Line 3 .*own parent"),
        ("1 b", "2 b b", "Line 3 .*twice"),
        ("1 b", "0", "Line 4 repeats"),
        ("-1.5", "nan", "Line 3"),
        ("-1.5", "1e999", "Line 3"),
        ("-1.5", "-1,5", "Line 3 .*decimal point"),
    ],
)
def test_errors_give_the_line(path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(path, TEXT.replace(old, new))


@pytest.mark.parametrize("text", ["999999999999\n", "9999\n", "1\na 999999999999\n-1 0\n"])
def test_a_promise_allocates_nothing(path, text):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"Line [12]"):
            read(path, text)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


@ignoring_notes
@pytest.mark.parametrize(
    "labels",
    [["a", "é", "x#"], [0, 1, 2], [2, 0, 1], [9, 4], ["1", "0"], ["a", "0"], list(range(70))],
)
def test_round_trip(path, labels):
    rng = np.random.default_rng(0)
    listed = {
        child: {(): -np.inf, tuple(v for v in labels if v != child): rng.normal() * 1e5}
        for child in labels
    }
    write_scores(LocalScores.from_dict(listed), path)
    assert list(read_scores(path).to_dict().items()) == list(listed.items())


@pytest.mark.parametrize("label", ["two words", "", "#a", "a\n", "\ud800", 1, ("a", 1), 0.5])
def test_names_that_the_format_cannot_hold(path, label):
    scores = LocalScores.from_dict({"x": {(): -1.0}, label: {(): -2.0}})
    path.write_text("kept")
    with pytest.raises(ValueError, match="indices=True"):
        write_scores(scores, path)
    assert path.read_text() == "kept"
    write_scores(scores, path, indices=True)
    assert path.read_text() == "2\n0 1\n-1.0 0\n1 1\n-2.0 0\n"


@ignoring_notes
@pytest.mark.parametrize(
    ("name", "n_sets", "family", "score"),
    [
        ("asia_10000.dat.3.jkl", 512, ("One", ["Three", "Two"]), -6227.61575999),
        ("gau10_100.jkl", 5120, (9, [0, 4, 5]), -43.06499598276196),
        ("base.jkl", 228, (0, [6]), -3731.5637),
        ("child-5000.jkl", 627, (0, [6, 18]), -3627.0266),
    ],
)
def test_public_files(path, recwarn, name, n_sets, family, score):
    scores = read_scores(shared_path(f"data/{name}"))
    assert (len(scores), scores[family]) == (n_sets, score)
    assert len(recwarn) == (name in ("base.jkl", "child-5000.jkl"))
    write_scores(scores, path)
    assert read_scores(path).to_dict() == scores.to_dict()


@ignoring_notes
@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 4),
    st.binary(max_size=3) | st.text("0123-.e ab#\n", max_size=4).map(str.encode),
)
def test_a_mutated_file_gives_scores_or_a_value_error(path, place, length, patch):
    try:
        scores = read(path, TEXT.encode()[:place] + patch + TEXT.encode()[place + length :])
    except ValueError as error:
        assert str(error).startswith("s.jkl: ") and ". " in str(error)
    else:
        assert LocalScores.from_dict(scores.to_dict()).to_dict() == scores.to_dict()


@ignoring_notes
def test_a_chain_of_thousands_of_variables(path):
    n = 2000
    text = f"{n}\n0 1\n-1.0 0\n" + "".join(f"{i} 2\n-0.5 1 {i - 1}\n-1.0 0\n" for i in range(1, n))
    scores = read(path, text)
    assert scores[n - 1, [n - 2]] == -0.5
    write_scores(scores, path)
    assert path.read_text() == text


def test_sets_that_cannot_fit_are_refused_before_they_are_made(path, monkeypatch):
    monkeypatch.setattr("bnexact.runtime.memory.available", lambda *_, **__: 1e6)
    others = "".join(f"{i} 0\n" for i in range(1, 10_000))
    with pytest.raises(MemoryError, match="50,000 parent sets among 10,000 variables"):
        read(path, "10000\n0 50000\n" + "-1 0\n" * 50_000 + others)


def test_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    write_scores(LocalScores.from_dict(SCORES), "~/s.jkl")
    assert (tmp_path / "s.jkl").exists()
    assert read_scores("~/s.jkl").to_dict() == SCORES
