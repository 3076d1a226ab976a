"""The posterior over DAGs, and the questions that it answers."""

import os
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact import report
from bnexact.dags import Dag, DagSource
from bnexact.errors import AccuracyWarning, UnsupportedError, warn
from bnexact.features import Feature, Scope, expand
from bnexact.inference import storage
from bnexact.inference.model import Model, edge_matrix
from bnexact.inference.queries import Queries
from bnexact.inference.settings import Settings, check_count
from bnexact.inference.sums import Inference, Marginals
from bnexact.structure.components import Floats, possible_edges, strong_components
from bnexact.structure.variables import Variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WARNING_LEVEL = 1e-6


def labelled(matrix: Floats, names: Variables, rows: str, columns: str) -> pd.DataFrame:
    labels = pd.Index(list(names.labels), tupleize_cols=False)
    return pd.DataFrame(matrix.copy(), labels.rename(rows), labels.rename(columns))


def check_accuracy(error: float, tol: float) -> None:
    if error <= WARNING_LEVEL:
        return
    cause = (
        f"tol={tol:g} lets steps be skipped: lower it"
        if error <= tol
        else "Rounding grows when many variables have next to no edges, or log weights are huge. "
        "Drop the unconnected variables or forbid their edges, or rescale the weights"
    )
    warn(f"The results may be off by up to {error:.1e}. {cause}.", AccuracyWarning)


class Posterior:
    """The exact posterior over DAGs. Get one from `posterior` or `load`.

    Matrices are [parent, child]: ``edges.loc[u, v]`` is the probability of u -> v. Whatever needs
    a further pass is computed on first use, and kept.
    """

    def __init__(
        self, model: Model, marginals: Marginals, settings: Settings, summary: Mapping[str, str]
    ) -> None:
        self._model, self._marginals, self._summary = model, marginals, dict(summary)
        self._inference = Inference(settings, model.order_modular)
        self._queries = Queries(self._inference, model.families, marginals)
        self._dags = DagSource(self._inference, model.families, marginals)
        self._edges = edge_matrix(model.families, marginals.set_probabilities)
        self._error = 0.0
        self._admit_error(marginals.error)

    def _admit_error(self, error: float) -> None:
        if not error <= self._error:
            self._error = float(error)
            check_accuracy(error, self._inference.settings.tol)

    @property
    def variables(self) -> tuple[Hashable, ...]:
        return self._model.names.labels

    @property
    def edges(self) -> pd.DataFrame:
        """P(parent -> child | data)."""
        return labelled(self._edges, self._model.names, "parent", "child")

    @property
    def log_total(self) -> float:
        """The log of the sum over DAGs of prior weight times likelihood: the paper's RR(V)."""
        return self._marginals.log_total

    @property
    def error(self) -> float:
        """How far any probability or log total reported so far may be from the truth.

        It is the proven bound for skipped steps plus an estimate of rounding, given the scores.
        """
        return self._error

    def parent_sets(self, child: Hashable, *, top: int | None = None) -> pd.Series:
        """The probability of each parent set of ``child`` (or the ``top`` few), largest first."""
        names = self._model.names
        index = names.index(child)
        probabilities = self._marginals.set_probabilities[index]
        order = np.argsort(-probabilities, kind="stable")
        order = order if top is None else order[: check_count("top", top, 0)]
        masks = self._model.families[index][0][order].tolist()
        sets = pd.Index(
            [frozenset(names.named(mask)) for mask in masks], dtype=object, name="parents"
        )
        return pd.Series(probabilities[order], sets, name="probability")

    @property
    def ancestors(self) -> pd.DataFrame:
        """P(there is a directed path from ancestor to descendant | data)."""
        return labelled(self._ancestors, self._model.names, "ancestor", "descendant")

    @cached_property
    def _ancestors(self) -> Floats:
        marginals, families = self._marginals, self._model.families
        if marginals.ancestors is None:
            raise UnsupportedError(
                "Ancestors are not available under OrderModular. Use the prior without it, or "
                "estimate them from sample()."
            )
        # Paths run through several components, so all that are linked must be summed together.
        linked = strong_components(possible_edges([masks for masks, _ in families]), "weak")
        if len(linked) < len(marginals.groups):
            self._inference.check_size(
                linked,
                [len(masks) for masks, _ in families],
                purpose="Finding ancestors, which do not factor over tiers,",
                advice="Estimate them from sample(), or drop variables.",
            )
            with self._inference.settings.runner() as runner:
                marginals = self._inference.marginals(runner, families, linked)
            self._admit_error(marginals.error)
        assert marginals.ancestors is not None
        return marginals.ancestors

    @cached_property
    def log_evidence(self) -> float:
        """log P(data): `log_total` less the log of the prior's own total over the allowed DAGs."""
        with self._inference.settings.runner() as runner:
            prior = self._inference.total(runner, self._model.prior_families, is_prior=True)
        self._admit_error(self._marginals.error + prior.error)
        return self.log_total - prior.log_total

    @property
    def prior_edges(self) -> pd.DataFrame:
        """P(parent -> child) before the data: what `edges` should be compared with."""
        return labelled(self._prior_edges, self._model.names, "parent", "child")

    @cached_property
    def _prior_edges(self) -> Floats:
        edges, error = edges_under_prior(self._model, self._inference)
        self._admit_error(error)
        return edges

    def _scope(self, *, disjoint: bool) -> Scope:
        return Scope(self._model.names, [masks for masks, _ in self._model.families], disjoint)

    def probability(self, feature: Feature) -> float:
        """P(feature | data), to within `error`."""
        value, error = self._queries.probability(expand(feature, self._scope(disjoint=False)))
        self._admit_error(error)
        return value

    def log_probability(self, feature: Feature) -> float:
        """log P(feature | data), accurate however small the probability is."""
        value, error = self._queries.log_probability(expand(feature, self._scope(disjoint=True)))
        self._admit_error(error)
        return value

    def sample(self, size: int, rng: Any = None) -> NDArray[np.bool_]:
        """Independent draws from the posterior, as a boolean array [draw, parent, child].

        ``rng`` is a seed or a `numpy.random.Generator`.
        """
        return self._dags.sample(check_count("size", size, 0), np.random.default_rng(rng))

    def best_dag(self) -> Dag:
        """A most probable DAG. Under BDeu or BGe, its Markov equivalents usually tie with it."""
        return Dag(list(self._best.edges), self._best.probability, self._best.log_probability)

    @cached_property
    def _best(self) -> Dag:
        return self._dags.best(self._model.names)

    def strength(self) -> pd.DataFrame:
        """The edges in bnlearn's columns: from, to, strength and direction."""
        return report.strength(self.edges)

    def to_networkx(self, threshold: float = 0.5) -> Any:
        """A DiGraph of the edges with at least this probability. It may have cycles."""
        return report.to_networkx(self.edges, threshold)

    def to_dot(self, threshold: float = 0.5) -> str:
        """The same graph in Graphviz's DOT language."""
        return report.to_dot(self.edges, threshold)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """A heat map of `edges`."""
        return report.plot(self.edges, ax)

    def plot_graph(self, threshold: float = 0.5, ax: "Axes | None" = None) -> "Axes":
        """The links whose two directions together have at least this probability."""
        return report.plot_graph(self.edges, threshold, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, from which `load` gives a result that can answer further questions."""
        tol = self._inference.settings.tol
        storage.write(path, storage.Saved(self._model, self._marginals, tol, self._summary))

    def _shown_settings(self) -> dict[str, str]:
        figures = {"log total": f"{self.log_total:.4f}", "error": f"{self.error:.0e}"}
        return self._summary | figures

    def __repr__(self) -> str:
        return report.summary_text(self._shown_settings(), self.edges)

    def _repr_html_(self) -> str:
        return report.summary_html(self._shown_settings(), self.edges)


def edges_under_prior(model: Model, inference: Inference) -> tuple[Floats, float]:
    """The edge matrix and its error."""
    families = model.prior_families
    with inference.settings.runner() as runner:
        marginals = inference.marginals(runner, families, inference.groups(families), is_prior=True)
    return edge_matrix(families, marginals.set_probabilities), marginals.error
