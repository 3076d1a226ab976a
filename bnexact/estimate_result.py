"""An estimate of the posterior over DAGs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.dags import Dag
from bnexact.distribution import DagDistribution
from bnexact.errors import AccuracyWarning, TooLargeError, UnsupportedError, warn
from bnexact.features import Feature
from bnexact.inference import stored_sums
from bnexact.inference.draws import check_draws_fit
from bnexact.inference.model import Model, edge_matrix
from bnexact.inference.sampled import Sampled
from bnexact.inference.settings import Settings
from bnexact.inference.source import SavedSource, Source
from bnexact.inference.storage import Archive, Contents
from bnexact.inference.sums import Inference, Marginals
from bnexact.networks.paths import ancestry
from bnexact.report import diagnostics
from bnexact.result import Posterior
from bnexact.structure import bitsets
from bnexact.structure.bitsets import Floats, Masks
from bnexact.structure.equivalence import count_blankets
from bnexact.structure.terms import Conditions, Term

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_DRAWS = 10_000  # for a matrix that is counted from draws
_BATCH = 1000
_SMALLEST_SEEN = 1e-3  # a rarer event is met too seldom for its logarithm to mean anything


def summed_part(model: Model, is_left_out: NDArray[np.bool_]) -> Model:
    """The model in which the variables left out have no parents, and weight 1."""
    sets, priors, scores = (
        [
            np.zeros(1, each.dtype) if out else each
            for each, out in zip(lists, is_left_out, strict=True)
        ]
        for lists in (model.parent_sets, model.log_priors, model.log_scores)
    )
    return replace(model, parent_sets=sets, log_priors=priors, log_scores=scores)


class Estimate(DagDistribution):
    """An estimate of the posterior over DAGs. Get one from `estimate` or `load`.

    It answers as a `Posterior` does, from the chains' averages and draws. Groups of variables
    that were small enough to sum whole are exact.

    Examples
    --------
    >>> est = bn.estimate(table, max_parents=2, rng=0)
    >>> est.converged, float(est.standard_errors.max(axis=None))  # so few variables are summed
    (True, 0.0)
    """

    _saved_kind = "bnexact estimate"

    def __init__(
        self,
        model: Model,
        sampled: Sampled,
        settings: Settings,
        summary: Mapping[str, str],
        source: Source | SavedSource | None = None,
        marginals: Marginals | None = None,
    ) -> None:
        settings = replace(settings, client=None)  # its further sums are small
        edges = edge_matrix(model.families, sampled.set_probabilities)
        super().__init__(model.names, edges, settings, summary, source)
        self._model, self._set_probabilities = model, sampled.set_probabilities
        self._sampled, self._marginals = sampled, marginals

    @cached_property
    def _summed(self) -> Posterior:
        """The groups that are summed whole. They are independent of the others."""
        model = summed_part(self._model, self._sampled.is_sampled)
        marginals = self._marginals or Inference(self._settings, False).marginals(model.families)
        return Posterior(model, marginals, self._settings, {})

    @property
    def converged(self) -> bool:
        """Whether the chains agreed, and reached the precision, within the time."""
        return self._sampled.converged

    @property
    def standard_errors(self) -> pd.DataFrame:
        """Of each entry of `edges`. Unless the run `converged`, they may be far too small."""
        return self._labelled(self._sampled.standard_errors)

    @property
    def chain_edges(self) -> Floats:
        """Each chain's own estimate of `edges`, as [chain, parent, child]."""
        return self._sampled.chain_edges.copy()

    def plot_diagnostics(self) -> "Figure":
        """Draw each chain's log score round by round, and its edges against the other chains'.

        Returns
        -------
        matplotlib.figure.Figure
            Chains that agree have overlapping scores, and points along the diagonal.

        Examples
        --------
        >>> est = bn.estimate(table, max_parents=2, max_block=6, chains=2, precision=0.1, rng=0)
        >>> est.plot_diagnostics().savefig("chains.png")
        """
        sampled = self._sampled
        return diagnostics.plot(
            sampled.log_scores, sampled.n_burn_in, sampled.chain_edges, self._caption
        )

    def __getattr__(self, name: str) -> NoReturn:
        reason = ""
        if name in ("log_total", "log_evidence", "error"):
            reason = ": only posterior() has it. An estimate has standard_errors and converged"
        raise AttributeError(f"An Estimate has no {name!r}{reason}.")

    @property
    def _caption(self) -> str:
        error = f"(edges' standard errors up to {self._sampled.standard_errors.max():.2g})"
        return f"Estimate {error}" if self.converged else f"Estimate, NOT CONVERGED {error}"

    def _doubts(self, precision: float, max_seconds: float) -> str:
        labels, edges = self.variables, self._sampled.chain_edges
        low, high = edges.min(axis=0), edges.max(axis=0)
        worst = np.argsort(low - high, axis=None)[:5]
        listed = ", ".join(
            f"{labels[u]!r} -> {labels[v]!r} ({low[u, v]:.2f} to {high[u, v]:.2f})"
            for u, v in zip(*np.unravel_index(worst, low.shape), strict=True)
            if high[u, v] > low[u, v]
        )
        return (
            f"The estimate has not converged to precision={precision:g} in max_seconds="
            f"{max_seconds:g}, and may be further off than its standard errors say. The chains "
            f"differ most on {listed or 'nothing yet'}. Raise max_seconds, lower max_parents, or "
            "drop columns that others determine."
        )

    def _graphs(
        self, positions: NDArray[np.integer], rng: np.random.Generator
    ) -> NDArray[np.bool_]:
        n, is_sampled = len(self.variables), self._sampled.is_sampled
        size = len(positions)
        graphs = np.zeros((size, n, n), bool) if is_sampled.all() else self._summed._draw(size, rng)
        for child in np.flatnonzero(is_sampled).tolist():
            masks = self._model.families[child][0]
            seen, which = np.unique(positions[:, child], return_inverse=True)
            graphs[:, :, child] = bitsets.membership(masks[seen], n)[which]
        return graphs

    def _draw(self, size: int, rng: np.random.Generator) -> NDArray[np.bool_]:
        """The chains' draws in random order, over again if more are wanted than were kept."""
        draws, n = self._sampled.draws, len(self.variables)
        check_draws_fit(size, n, self._settings)
        return self._graphs(draws[np.resize(rng.permutation(len(draws)), size)], rng)

    def _average(self, exact: str, count: Callable[[NDArray[np.bool_]], NDArray]) -> Floats:
        """A matrix of the summed part if that is everything and fits; otherwise from all draws."""
        if not self._sampled.is_sampled.any():
            try:
                return getattr(self._summed, exact)
            except TooLargeError:
                pass
        draws, rng = self._sampled.draws, np.random.default_rng(0)
        draws = np.tile(draws, (math.ceil(_FEWEST_DRAWS / len(draws)), 1))
        batches = np.array_split(draws, math.ceil(len(draws) / _BATCH))
        return np.sum([count(self._graphs(each, rng)) for each in batches], axis=0) / len(draws)

    @cached_property
    def _ancestors(self) -> Floats:
        return self._average("_ancestors", lambda graphs: ancestry(graphs).sum(axis=0))

    @cached_property
    def _markov_blankets(self) -> Floats:
        return self._average("_markov_blankets", count_blankets)

    @property
    def _prior_edges(self) -> Floats:
        if self._sampled.prior_edges is None:
            raise UnsupportedError(
                "This prior's own edges need a sum over DAGs of their own. Where that fits, "
                "bnexact.prior_edges(variables, prior=..., max_parents=...) gives them."
            )
        return self._sampled.prior_edges

    @cached_property
    def _best(self) -> Dag:
        summed, sampled, names = self._summed._best, self._sampled, self._model.names
        if not sampled.is_sampled.any():
            return summed
        edges = [
            (parent, names.labels[child])
            for child in np.flatnonzero(sampled.is_sampled).tolist()
            for parent in names.named(self._model.families[child][0][sampled.best_dag[child]])
        ]
        return Dag([*edges, *summed.edges], math.nan, math.nan)  # the total is unknown

    def _probability(self, feature: Feature) -> float:
        terms = self._model.terms_of(feature, disjoint=False)
        is_sampled = self._sampled.is_sampled
        parts = [
            {child: holds for child, holds in term.conditions.items() if is_sampled[child]}
            for term in terms
        ]
        # Terms may cancel, so they must all come from the averages or all from the draws.
        uses_draws = any(len(part) > 1 for part in parts)
        total = 0.0
        for term, part in zip(terms, parts, strict=True):
            rest = {child: holds for child, holds in term.conditions.items() if child not in part}
            exact = self._summed._probability_of_terms([Term(1, rest)]) if rest else 1.0
            total += term.coefficient * exact * self._frequency(part, uses_draws)
        return min(max(total, 0.0), 1.0)

    def _frequency(self, conditions: Conditions, uses_draws: bool) -> float:
        if not uses_draws:
            shares = (self._set_probabilities[v][holds].sum() for v, holds in conditions.items())
            return float(math.prod(shares))
        draws = self._sampled.draws
        return float(np.all([holds[draws[:, v]] for v, holds in conditions.items()], axis=0).mean())

    def _log_probability(self, feature: Feature) -> float:
        probability = self._probability(feature)
        if probability < _SMALLEST_SEEN:
            warn(
                f"An estimate cannot tell how far below {_SMALLEST_SEEN} a probability lies, so "
                "this logarithm may be far off. Only posterior() can.",
                AccuracyWarning,
            )
        return math.log(probability) if probability else -math.inf

    def _stored(self) -> Contents:
        lists = stored_sums.store_model(self._model, self._set_probabilities)
        return lists | self._sampled.stored()

    @classmethod
    def _read(cls, archive: Archive) -> tuple[Model, Sampled]:
        model, set_probabilities = stored_sums.read_model(archive)
        return model, Sampled.read(archive, set_probabilities)

    def _parent_sets(self, child: int) -> tuple[Masks, Floats]:
        return self._model.families[child][0], self._set_probabilities[child]

    def _figures(self) -> dict[str, str]:
        sampled = self._sampled
        n_sampled, n_chains = int(sampled.is_sampled.sum()), len(sampled.chain_edges)
        method = (
            f"{n_chains} chains, on {n_sampled} of the variables"
            if n_sampled
            else "exact sums alone"
        )
        return {
            "estimated by": method,
            "converged": "yes" if self.converged else "NO: do not rely on this estimate",
            "standard error": f"{sampled.standard_errors.max():.2g} at most",
        }
