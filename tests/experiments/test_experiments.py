import json
import re
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bnexact as bn
from bnexact import experiments
from bnexact.experiments import checks, table1
from tests.shared_files import shared_path


def needs(module):
    return pytest.mark.skipif(find_spec(module) is None, reason=f"{module} is not installed")


def matrix(**edges):
    """Edges among a, b and c: ``ab=0.5`` is P(a -> b)."""
    frame = pd.DataFrame(0.0, list("abc"), list("abc"))
    for (parent, child), probability in edges.items():
        frame.loc[parent, child] = probability
    return frame


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


@pytest.fixture
def small_table(monkeypatch):
    """Four variables in the place of Iris, so that every check is quick."""
    monkeypatch.setitem(table1._DATA, "Iris", lambda: bn.examples.synthetic(4, 30))


def test_the_printed_figures_are_the_papers():
    text = shared_path("paper.md").read_text(encoding="utf-8").partition("Table 1: The speed")[2]
    lines = [line for line in text.splitlines() if line.startswith("|")][2:]
    cells = [[cell.strip() or None for cell in line.split("|")[1:-1]] for line in lines]
    printed, ours = pd.DataFrame(cells).ffill(), experiments.paper_table1().reset_index()
    assert list(ours["data"]) == list(printed[0])
    np.testing.assert_array_equal(ours.iloc[:, 1:], printed.iloc[:, 1:].astype(float))


def test_a_row_is_timed_and_checked(small_table):
    table = experiments.run_table1("Iris", sumu=False)
    assert list(table.times.index) == [("Iris", 4, 30, 4)]  # n and m are measured
    times = table.times.iloc[0]
    assert list(times.index[times.isna()]) == [("uniform prior", "sumu")]
    assert (times.dropna() > 0).all()
    assert times["scores, T_B", "paper"] == 2.2e-3
    assert times["order-modular prior", "REBEL"] == 3.1e-3
    assert table.speedups["paper / tol=0"].item() == 3.5e-3 / times["uniform prior", "tol=0"]
    assert table.checks.shape == (1, 9)
    assert (table.checks < 1e-10).all(axis=None)


@needs("sumu")
def test_a_row_includes_sumu_where_it_is_installed(small_table):
    table = experiments.run_table1("Iris")
    assert table.times["uniform prior", "sumu"].item() > 0
    assert table.checks["uniform prior", "sumu"].item() < 1e-10


def test_a_wrong_answer_stops_the_table(small_table, monkeypatch):
    def with_another_score(data, **options):
        return bn.posterior(data, **options | {"score": bn.BDeu(1.001)})

    monkeypatch.setattr(checks, "posterior", with_another_score)
    with pytest.raises(
        RuntimeError, match="Iris at k = 4 fails its checks: uniform prior: Figure 3"
    ):
        experiments.run_table1("Iris", sumu=False)
    with pytest.raises(RuntimeError, match="sumu by nan"):
        checks.require_agreement("a row", {"sumu": np.nan})


@pytest.mark.parametrize("order_modular", [False, True])
@pytest.mark.parametrize("fault", ["edges", "log_total"])
def test_every_check_can_fail(order_modular, fault):
    job = checks.Job(bn.examples.synthetic(4, 30), 2, order_modular)
    post = job.solve()
    passed = checks.check_answer(job, post)
    assert len(passed) == (3 if order_modular else 4)
    assert max(passed.values()) < 1e-11
    wrong = SimpleNamespace(edges=post.edges, log_total=post.log_total)
    setattr(wrong, fault, getattr(post, fault) * (1 - 1e-6))
    assert min(checks.check_answer(job, wrong).values()) > checks.TOLERANCE


def test_the_score_check_can_fail():
    job = checks.Job(bn.examples.greenhouse().sample(60, 0), 2)
    assert checks.check_scores(job.data, job.scores()) < 1e-11
    wrong = bn.local_scores(job.data, score=bn.BDeu(1.001), max_parents=2)
    assert checks.check_scores(job.data, wrong) > checks.TOLERANCE


def test_cells_as_text():
    table = pd.DataFrame([[23083.0, 602.3, 0.0123456, np.nan]])
    assert list(experiments.as_text(table).iloc[0]) == ["23,083", "602.3", "0.0123", "–"]
    assert experiments.as_text(table, ".0e").iloc[0, 2] == "1e-02"


def test_differences_match_by_label():
    exact, reversed_edge = matrix(ab=0.9, bc=0.5), matrix(ba=0.9, bc=0.55).iloc[::-1, [1, 2, 0]]
    table = experiments.differences({"same": exact, "reversed": reversed_edge}, exact)
    np.testing.assert_allclose(table.loc["same"], 0)
    np.testing.assert_allclose(table.loc["reversed"], [0.9, 1.85, 2, 0.05])


def test_side_by_side_lists_what_changes():
    matrices = {"x": matrix(ab=0.25, ba=0.75, ca=0.5), "y": matrix(ab=1, bc=0.05).iloc[::-1]}
    edges = experiments.side_by_side(matrices, true_edges=[("c", "a")])
    assert edges.T.to_dict("list") == {
        "c → a": [0.5, 0],
        "a → b (false)": [0.25, 1],
        "b → a (false)": [0.75, 0],
    }
    assert edges.index[0] == "c → a"
    links = experiments.side_by_side(matrices, links=True, true_edges=[("c", "a")])
    assert links.T.to_dict("list") == {"a – c": [0.5, 0]}
    assert experiments.side_by_side(matrices, min_change=1).shape == (0, 2)


def test_bad_arguments_are_named():
    good = {"x": matrix()}
    for error, message, call in [
        (ValueError, "Iris, TicTacToe", lambda: experiments.run_table1("iris")),
        (ValueError, "at least one", lambda: experiments.differences({}, matrix())),
        (TypeError, "name: edge matrix", lambda: experiments.differences(matrix(), matrix())),
        (ValueError, "'c'", lambda: experiments.differences(good, matrix().iloc[:2, :2])),
        (ValueError, "'d'", lambda: experiments.side_by_side(good, true_edges=[("a", "d")])),
        (ValueError, "min_change", lambda: experiments.side_by_side(good, min_change=10)),
        (TypeError, "local_scores", lambda: experiments.sumu_edges(matrix())),
        (ValueError, "discretize", lambda: experiments.bootstrap_hill_climbing(matrix(ab=0.5))),
        (ValueError, "ess", lambda: experiments.bootstrap_hill_climbing(matrix(), ess=0)),
    ]:
        with pytest.raises(error, match=message):
            call()


@needs("sumu")
@pytest.mark.parametrize(("n", "k"), [(1, 0), (4, 1), (4, 3)])
def test_sumu_agrees_with_enumeration(n, k):
    scores = bn.local_scores(bn.examples.synthetic(n, 30, levels=3), max_parents=k)
    rival, expected = experiments.sumu_edges(scores), bn.reference.enumerate_dags(scores.to_dict())
    assert tuple(rival.edges.index) == scores.variables
    np.testing.assert_allclose(rival.edges, expected.edges, atol=1e-11)
    assert rival.log_total == pytest.approx(expected.log_total, abs=1e-11)


@needs("sumu")
def test_sumu_is_not_given_what_it_cannot_answer():
    with pytest.raises(bn.NoDagError):
        experiments.sumu_edges(bn.LocalScores.from_dict({"a": {("b",): 0}, "b": {("a",): 0}}))
    with pytest.raises(MemoryError, match="fewer variables"):
        experiments.sumu_edges(bn.LocalScores.from_dict({v: {(): 0} for v in range(50)}))


def test_a_missing_rival_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sumu", None)
    monkeypatch.setitem(sys.modules, "pgmpy.causal_discovery", None)
    assert not experiments.has_sumu()
    with pytest.raises(ImportError, match="pip install sumu"):
        experiments.sumu_edges(bn.LocalScores.from_dict({"a": {(): 0}}))
    with pytest.raises(ImportError, match="'notebooks' extra"):
        experiments.bootstrap_hill_climbing({"a": [0, 1]})


@needs("pgmpy")
def test_the_bootstrap_directs_a_collider_and_splits_a_lone_link():
    d = [0, 1] * 50
    options = {"n_resamples": 4, "rng": 0}
    lone = experiments.bootstrap_hill_climbing({"d": d, "e": d}, **options)
    assert lone.to_numpy().tolist() == [[0, 0.5], [0.5, 0]]
    data = bn.examples.greenhouse().sample(2000, 0)[["mildew", "humidity", "cultivar"]]
    shares = experiments.bootstrap_hill_climbing(data, **options)
    assert (shares + shares.T).loc["mildew"].tolist() == [0, 1, 1]
    assert shares["mildew"].sum() > shares.loc["mildew"].sum()
    assert shares.equals(experiments.bootstrap_hill_climbing(data, **options))


def test_each_panel_plots_its_matrix_against_the_exact_one(pyplot):
    matrices = {f"${i}_^$": matrix(ab=i / 10) for i in range(5)}
    figure = experiments.plot_comparisons(matrices, matrix(ab=0.9), xlabel="x", ylabel="y")
    figure.canvas.draw()  # a title read as a formula would raise
    assert len(figure.axes) == 5
    assert figure.axes[2].get_title() == "$2_^$\nlargest difference 0.70"
    assert [0.9, 0.2] in figure.axes[2].collections[0].get_offsets().tolist()


def test_the_time_plot_leaves_out_what_was_not_run(small_table, pyplot):
    times = experiments.run_table1("Iris", sumu=False).times
    uniform, ordered = experiments.plot_times(times).axes
    assert [line.get_xdata()[0] for line in uniform.lines] == list(
        times["uniform prior"].iloc[0, :3]
    )
    assert [line.get_label() for line in ordered.lines] == ["REBEL, as printed", "bnexact"]


@pytest.mark.parametrize("name", ["table1", "figures", "tour"])
def test_the_notebooks_are_executed_small_and_clean(name):
    text = (Path(__file__).parents[2] / "notebooks" / f"{name}.ipynb").read_text(encoding="utf-8")
    assert len(text) < 800_000
    cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    pictures = [output.get("data", {}).pop("image/png", None) for output in outputs]
    assert any(pictures)
    assert not re.search(r"Warning|Traceback|%\||\.py\b|/(tmp|home|Users)/", json.dumps(outputs))
