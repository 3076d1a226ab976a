"""What an exact posterior and an estimate both answer."""

import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact import report
from bnexact.coding.table import CodedTable
from bnexact.dags import Dag
from bnexact.errors import AccuracyWarning, UnsupportedError, warn
from bnexact.features import Feature
from bnexact.inference import storage
from bnexact.inference.settings import Settings
from bnexact.inference.source import SavedSource, Source
from bnexact.networks.contrasts import pair_of
from bnexact.networks.effects import Effect, all_effects, check_room, one_effect
from bnexact.networks.models import FamilyModel
from bnexact.report.matrix import ESTIMATE, labelled
from bnexact.runtime.arguments import check_count
from bnexact.structure.bitsets import Floats, Masks, sizes
from bnexact.structure.equivalence import count_compelled
from bnexact.structure.variables import Variables, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WARNING_LEVEL = 1e-6
_SURELY_FULL = 0.9
_BATCH_CELLS = 10**8  # of the adjacency matrices that are held at once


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


class DagDistribution(ABC):
    """A distribution over DAGs. Matrices are [parent, child]: ``edges.loc[u, v]`` is u -> v.

    In the examples, ``post`` is the posterior of the guide's greenhouse ``table``.
    """

    _saved_kind: ClassVar[str]

    def __init__(
        self,
        names: Variables,
        edges: Floats,
        settings: Settings,
        summary: Mapping[str, str],
        source: Source | SavedSource | None,
    ) -> None:
        self._names, self._edges = names, edges
        self._settings, self._summary = settings, dict(summary)
        self._source = source  # None if the result was made from scores

    @abstractmethod
    def _parent_sets(self, child: int) -> tuple[Masks, Floats]:
        """The child's parent sets, ascending, and their probabilities."""

    @property
    @abstractmethod
    def _ancestors(self) -> Floats: ...

    @property
    @abstractmethod
    def _markov_blankets(self) -> Floats: ...

    @property
    @abstractmethod
    def _prior_edges(self) -> Floats: ...

    @property
    @abstractmethod
    def _best(self) -> Dag: ...

    @abstractmethod
    def _probability(self, feature: Feature) -> float: ...

    @abstractmethod
    def _log_probability(self, feature: Feature) -> float: ...

    @abstractmethod
    def _draw(self, size: int, rng: np.random.Generator) -> NDArray[np.bool_]: ...

    @abstractmethod
    def _stored(self) -> storage.Contents:
        """What `save` writes of the result itself."""

    @classmethod
    @abstractmethod
    def _read(cls, archive: storage.Archive) -> tuple[Any, ...]:
        """From what `_stored` gave, the constructor's arguments before ``settings``."""

    @abstractmethod
    def _figures(self) -> dict[str, str]:
        """What the summary says of the result itself."""

    def _labelled(
        self, matrix: Floats, rows: str = "parent", columns: str = "child"
    ) -> pd.DataFrame:
        return self._captioned(labelled(matrix, self._names, rows, columns))

    @property
    def _caption(self) -> str:
        """What every table and plot must say of this result; nothing if it is exact."""
        return ""

    def _captioned(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self._caption:
            frame.attrs[ESTIMATE] = self._caption
        return frame

    @property
    def variables(self) -> tuple[Hashable, ...]:
        """The labels, in the order of every matrix.

        Examples
        --------
        >>> post.variables == tuple(table.columns)
        True
        """
        return self._names.labels

    @property
    def edges(self) -> pd.DataFrame:
        """P(parent -> child | data).

        Examples
        --------
        >>> round(float(post.edges.loc["humidity", "mildew"]), 2)
        1.0
        """
        return self._labelled(self._edges)

    @property
    def prior_edges(self) -> pd.DataFrame:
        """P(parent -> child) before the data: what `edges` should be compared with.

        Examples
        --------
        >>> round(float(post.prior_edges.loc["humidity", "mildew"]), 2)
        0.19
        """
        return self._labelled(self._prior_edges)

    @property
    def ancestors(self) -> pd.DataFrame:
        """P(there is a directed path from ancestor to descendant | data).

        Examples
        --------
        >>> round(float(post.ancestors.loc["humidity", "harvest"]), 2)
        1.0
        """
        return self._labelled(self._ancestors, "ancestor", "descendant")

    @property
    def markov_blankets(self) -> pd.DataFrame:
        """P(two variables are adjacent or share a child | data): symmetric, with a zero diagonal.

        A `Posterior` makes a pass for each pair that its parent-set tables leave open, which can
        be most of them. For a few pairs, ask `probability` for `InMarkovBlanket`.

        Examples
        --------
        >>> round(float(post.markov_blankets.loc["growth", "mildew"]), 2)  # parents of harvest
        1.0
        """
        return self._labelled(self._markov_blankets, "variable", "member")

    def cpdag_edges(self, size: int = 10_000, rng: Any = None) -> pd.DataFrame:
        """Estimate, from draws, how probably each edge is in the DAG and in all its equivalents.

        These are the arrows of the DAG's CPDAG: the directions that links and v-structures alone
        compel. Constraints and interventions decide which DAGs are drawn, but equivalence ignores
        them, so a direction that only they settle shows in `edges` and not here.

        Parameters
        ----------
        size
            How many DAGs to draw. From a `Posterior`, the standard error is at most
            0.5 / sqrt(size).
        rng
            A seed or a `numpy.random.Generator`.

        Returns
        -------
        pandas.DataFrame
            Frequencies, as [parent, child].

        Examples
        --------
        >>> arrows = post.cpdag_edges(1000, rng=0)
        >>> round(float(arrows.loc["mildew", "harvest"]), 1)
        1.0
        """
        size, rng = check_count("size", size, 1), np.random.default_rng(rng)
        batch = max(1, _BATCH_CELLS // self._edges.size)
        counts = np.zeros(self._edges.shape)
        for start in range(0, size, batch):
            counts += count_compelled(self._draw(min(batch, size - start), rng))
        return self._labelled(counts / size)

    def parent_sets(self, child: Hashable, *, top: int | None = None) -> pd.Series:
        """The probability of each parent set of one variable, largest first.

        Parameters
        ----------
        child
            The variable's label.
        top
            How many sets to give; all by default.

        Returns
        -------
        pandas.Series
            Probabilities, indexed by frozensets of labels.

        Examples
        --------
        >>> "humidity" in post.parent_sets("mildew", top=3).index[0]
        True
        """
        names = self._names
        listed, probabilities = self._parent_sets(names.index(child))
        order = np.argsort(-probabilities, kind="stable")
        order = order if top is None else order[: check_count("top", top, 0)]
        masks = listed[order].tolist()
        sets = pd.Index(
            [frozenset(names.named(mask)) for mask in masks], dtype=object, name="parents"
        )
        return pd.Series(probabilities[order], sets, name="probability")

    def probability(self, feature: Feature) -> float:
        """The probability that the DAG has a feature, given the data.

        Parameters
        ----------
        feature
            Such as ``Edge(u, v)``, or several joined by ``&``, ``|`` and ``~``.

        Returns
        -------
        float
            From a `Posterior`, right to within its ``error``.

        Examples
        --------
        >>> round(post.probability(bn.Adjacent("humidity", "mildew")), 3)
        1.0
        """
        return self._probability(feature)

    def log_probability(self, feature: Feature) -> float:
        """The natural logarithm of `probability`.

        Parameters
        ----------
        feature
            As for `probability`.

        Returns
        -------
        float
            From a `Posterior`, accurate however small the probability is.

        Examples
        --------
        >>> post.log_probability(~bn.Adjacent("humidity", "mildew")) < -20
        True
        """
        return self._log_probability(feature)

    def sample(self, size: int, rng: Any = None) -> NDArray[np.bool_]:
        """Draw DAGs: exactly and independently, or for an `Estimate` from its chains' draws.

        Parameters
        ----------
        size
            How many.
        rng
            A seed or a `numpy.random.Generator`.

        Returns
        -------
        numpy.ndarray
            Booleans, as [draw, parent, child].

        Examples
        --------
        >>> len(post.sample(100, rng=0))
        100
        """
        return self._draw(check_count("size", size, 0), np.random.default_rng(rng))

    def effect(
        self,
        cause: Hashable,
        outcome: Hashable,
        *,
        contrast: Any = None,
        level: Any = None,
        size: int = 2000,
        rng: Any = None,
    ) -> Effect:
        """How much setting one variable changes another, averaged over DAGs and parameters.

        It is causal only if no common cause is missing from the table.

        Parameters
        ----------
        cause, outcome
            The variables' labels.
        contrast
            The cause is set to ``contrast[1]`` and not ``contrast[0]``. By default: its first and
            last level; under `BGe`, one unit; under `Mixed`, its lower and upper quartile.
        level
            Of a discrete outcome, the level whose probability is compared; by default the last,
            in sorted or declared order. Of a continuous one, the mean is compared.
        size
            How many networks to draw.
        rng
            A seed or a `numpy.random.Generator`.

        Returns
        -------
        Effect
            The draws, with their ``mean``, ``interval()``, ``p_nonzero`` and ``plot()``.

        Examples
        --------
        >>> round(post.effect("humidity", "mildew", size=200, rng=0).mean, 1)
        0.5
        """
        model, table = self._table_for_effects(size, for_all=False)
        pair = pair_of(model, table, cause, outcome, contrast, level)
        generator = np.random.default_rng(rng)
        return one_effect(model, table, self._draw(size, generator), generator, pair, self._caption)

    def effects(self, size: int = 2000, rng: Any = None) -> pd.DataFrame:
        """Every variable's `effect` on every other, with the default contrasts and levels.

        They are causal only if no common cause is missing from the table.

        Parameters
        ----------
        size
            How many networks to draw.
        rng
            A seed or a `numpy.random.Generator`.

        Returns
        -------
        pandas.DataFrame
            A row for each ordered pair: the mean and 95% interval, the probability of any effect,
            and what was compared. `report.plot_effects` draws it.

        Examples
        --------
        >>> list(post.effects(size=20, rng=0).columns)
        ['cause', 'outcome', 'mean', 'lower', 'upper', 'p_nonzero', 'contrast', 'level']
        """
        model, table = self._table_for_effects(size, for_all=True)
        generator = np.random.default_rng(rng)
        return self._captioned(all_effects(model, table, self._draw(size, generator), generator))

    def _table_for_effects(self, size: int, *, for_all: bool) -> tuple[FamilyModel, CodedTable]:
        if not isinstance(self._source, Source):
            raise UnsupportedError(
                "Effects need the table, and this result has only scores. Give the table itself "
                "to posterior(), or for a saved result use load(path, data=table)."
            )
        check_room(check_count("size", size, 1), len(self.variables), for_all=for_all)
        return self._source.score._family_model(), self._source.table

    def best_dag(self) -> Dag:
        """A most probable DAG. Under BDeu or BGe, its Markov equivalents usually tie with it.

        An `Estimate` gives the best that its chains drew, with a probability of NaN.

        Returns
        -------
        Dag
            Its (parent, child) edges and its probability.

        Examples
        --------
        >>> ("humidity", "mildew") in post.best_dag().edges
        True
        """
        return Dag(list(self._best.edges), self._best.probability, self._best.log_probability)

    def strength(self) -> pd.DataFrame:
        """The edges in the columns of bnlearn's strength tables.

        Returns
        -------
        pandas.DataFrame
            A row for each ordered pair: the probability of either direction, and this one's share.

        Examples
        --------
        >>> list(post.strength().columns)
        ['from', 'to', 'strength', 'direction']
        """
        return report.strength(self.edges)

    def to_networkx(self, threshold: float = 0.5) -> Any:
        """The probable edges as a graph. Each is judged alone, so there may be cycles.

        Parameters
        ----------
        threshold
            The least probability of an edge that is included.

        Returns
        -------
        networkx.DiGraph

        Examples
        --------
        >>> post.to_networkx(0.9).has_edge("humidity", "mildew")
        True
        """
        return report.to_networkx(self.edges, threshold)

    def to_dot(self, threshold: float = 0.5) -> str:
        """The graph of `to_networkx` in Graphviz's DOT language.

        Parameters
        ----------
        threshold
            The least probability of an edge that is included.

        Returns
        -------
        str

        Examples
        --------
        >>> post.to_dot().split()[0]
        'digraph'
        """
        return report.to_dot(self.edges, threshold)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `edges` as a heat map.

        Parameters
        ----------
        ax
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> post.plot().figure.savefig("edges.png")
        """
        return report.plot(self.edges, ax)

    def plot_graph(self, threshold: float = 0.5, ax: "Axes | None" = None) -> "Axes":
        """Draw the probable links, dashed where the direction is in doubt.

        Parameters
        ----------
        threshold
            The least probability, of both directions together, of a link that is drawn.
        ax
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> post.plot_graph(0.8).figure.savefig("links.png")
        """
        return report.plot_graph(self.edges, threshold, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, from which `load` gives a result that can answer further questions.

        It holds no row of the table. Unlike a pickle, it opens in every later release.

        Parameters
        ----------
        path
            The file, which is replaced whole or not at all.

        Examples
        --------
        >>> post.save("result.npz")
        >>> bn.load("result.npz").edges.equals(post.edges)
        True
        """
        preamble = storage.Preamble(
            self._saved_kind, self.variables, self._settings.tol, self._summary, self._source
        )
        storage.write(path, preamble, self._stored())

    def _described(self) -> dict[str, str]:
        """The summary. A variable that fills the bound may want more parents, and turn edges."""
        names, bound, full = self._names, self._summary.get("max parents", ""), []
        if bound.isdigit() and 0 < int(bound) < len(names) - 1:
            for child, label in enumerate(names.labels):
                masks, values = self._parent_sets(child)
                if values[sizes(masks, len(names)) == int(bound)].sum() > _SURELY_FULL:
                    full.append(label)
        note = {"at the bound": f"{listing(full)} (a larger one may change the answer)"}
        return self._summary | (note if full else {}) | self._figures()

    def __repr__(self) -> str:
        return report.summary_text(self._described(), self.edges)

    def _repr_html_(self) -> str:
        return report.summary_html(self._described(), self.edges)
