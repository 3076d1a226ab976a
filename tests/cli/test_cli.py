import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bnexact as bn
from bnexact.cli import main
from tests.models import random_table
from tests.shared_files import reference_answer, shared_path

TABLE = random_table(4, 60, 3)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("t.csv", index=False)

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


def edges_of(result):
    status, out, err = result
    assert status == 0, err
    return np.array(json.loads(out)["edges"])


def test_the_example_prints_an_aligned_table():
    command = [sys.executable, "-m", "bnexact", "--example", "tictactoe"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    lines = done.stdout.splitlines()
    assert lines[1].split()[:3] == ["class", "middle_middle", "1.000"]
    assert len({len(line) for line in lines}) == 1
    assert not done.stderr


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("-k 1 --threads 1 --tol 0 --memory-limit 1GB", {"max_parents": 1}),
        ("--score K2", {"score": bn.K2()}),
        ("--score bge", {"score": bn.BGe()}),
        ("--ess 9 --checkpoint kept", {"score": bn.BDeu(9)}),
        ("--prior size-uniform --order-modular", {"prior": bn.OrderModular(bn.SizeUniform())}),
        (
            "--edge-weight 0.2 --require a b --forbid c d --tier a,c --tier b",
            {
                "prior": bn.EdgeWeights(0.2)
                * bn.Constraints([("a", "b")], [("c", "d")], [["a", "c"], ["b"]])
            },
        ),
    ],
)
def test_flags_mean_what_the_options_do(run, flags, options):
    found = edges_of(run("t.csv", "--format", "json", *flags.split()))
    np.testing.assert_allclose(found, bn.posterior(TABLE, **options).edges, atol=1e-10)


def test_columns_missing_values_bins_and_counts(run):
    table = TABLE.assign(x=np.linspace(0, 1, 60) ** 2, n=np.arange(60) % 4)
    table.assign(a=table["a"].mask(table.index < 5), junk=None).to_csv("m.csv", index=False)
    flags = (
        "--drop junk,d --missing drop --bins 2 --bin-method width --counts-column n --format json"
    )
    kept = bn.discretize(table[5:].drop(columns=["d", "n"]), 2, "width")
    expected = bn.posterior(kept, counts=table["n"][5:]).edges
    np.testing.assert_allclose(edges_of(run("m.csv", *flags.split())), expected, atol=1e-10)


@pytest.mark.parametrize("targets", [["", "b", "b+d"], [0, 2, "2+4"], ["none", "b", "d + b"]])
def test_an_intervention_column(run, targets):
    TABLE.assign(set=targets * 20).to_csv("i.csv", index=False)
    masks = {"b": np.arange(60) % 3 > 0, "d": np.arange(60) % 3 == 2}
    expected = bn.posterior(TABLE.drop(columns="a"), interventions=masks).edges
    flags = "--columns b,c,d --missing drop --intervention-column set --format json"
    np.testing.assert_allclose(edges_of(run("i.csv", *flags.split())), expected, atol=1e-10)


def test_sachs(run):
    path = shared_path("data/sachs.interventional.txt")
    found = edges_of(run(path, "-k", 4, "--intervention-column", "INT", "--format", "json"))
    np.testing.assert_allclose(
        found, reference_answer("sachs-interventional-k4")["edges"], atol=1e-9
    )


def test_files_written(run, tmp_path):
    flags = (
        "--ancestors -o r.json --save r.npz --write-scores s.jkl --plot p.png --plot-graph g.svg"
    )
    assert run("t.csv", *flags.split()) == (0, "", "")
    post, fields = bn.load("r.npz"), json.loads((tmp_path / "r.json").read_text())
    assert (fields["variables"], fields["log_total"]) == (list("abcd"), post.log_total)
    assert fields["ancestors"] == post.ancestors.to_numpy().tolist()
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "g.svg").read_text()
    from_scores = pd.read_csv(io.StringIO(run("s.jkl", "--format", "csv")[1]), index_col=0)
    np.testing.assert_allclose(from_scores, post.edges, atol=1e-12)
    assert run("t.csv", "--ancestors", "--threshold", 0)[1].count("\n") == 1 + 12


def test_names_stay_text(run):
    TABLE.set_axis(["=SUM(A1)", 'say "hi"', "<b>", "$x^$"], axis=1).to_csv("n.csv", index=False)
    assert run("n.csv", "--format", "csv")[1].startswith("parent,'=SUM(A1),")
    assert '"say \\"hi\\""' in run("n.csv", "--format", "dot", "--plot", "p.png")[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.csv", "absent.csv"),
        ("t.csv --drop x", "Unknown variable 'x'"),
        ("t.csv -k -1", "--max-parents"),
        ("t.csv --memory-limit 1kB", "--memory-limit"),
        ("t.csv --score k2 --ess 2", "--ess"),
        ("t.csv -o t.csv", "overwritten"),
        ("t.csv -o nowhere/r.csv", "Cannot write"),
        ("t.csv --plot p.xyz", "image format"),
        ("t.csv --ancestors --format dot", "DOT"),
        ("t.csv --require a b --require b a", "cycle"),
        ("s.jkl --bins 3", "--bins cannot apply"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, words, message):
    status, out, err = run(*words.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
