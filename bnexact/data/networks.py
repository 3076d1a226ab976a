"""Known discrete networks to simulate data from."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.errors import TooLargeError
from bnexact.runtime.arguments import check_count
from bnexact.structure.variables import Variables

Seed = int | np.random.Generator | None

_MAX_TABLE_CELLS = 10**7


@dataclass(frozen=True, eq=False)
class Node:
    levels: Sequence[Any]
    parents: Sequence[Hashable]
    table: NDArray[np.float64]  # P(level | parents), indexed [*parents' levels, level]


class Network:
    """A known network, to simulate from and to compare a posterior with.

    ``edges`` lists its (parent, child) pairs. ``tiers`` groups its ``variables`` in time order, as
    `Constraints` takes them: no edge runs from a later tier to an earlier one.
    """

    def __init__(
        self, tiers: Sequence[Mapping[Any, Node]], columns: Iterable[Hashable] | None = None
    ) -> None:
        self._nodes = {name: node for tier in tiers for name, node in tier.items()}  # parents first
        self.variables = tuple(self._nodes if columns is None else columns)
        self.tiers = [list(tier) for tier in tiers]
        self.edges = [(u, v) for v in self.variables for u in self._nodes[v].parents]

    @property
    def adjacency(self) -> pd.DataFrame:
        """1 for each edge and 0 elsewhere, labelled like a posterior's ``edges``."""
        names = pd.Index(self.variables)
        rows = [[u in self._nodes[v].parents for v in names] for u in names]
        return pd.DataFrame(rows, names.rename("parent"), names.rename("child"), float)

    def sample(
        self, n_rows: int, rng: Seed = None, intervene: Iterable[Hashable] | Hashable = None
    ) -> pd.DataFrame:
        """Independent rows, as categorical columns.

        ``intervene`` names a variable, or several, to set uniformly at random whatever its parents.
        """
        check_count("n_rows", n_rows, least=1)
        names = Variables(self.variables)
        manipulated = () if intervene is None else names.named(names.mask(intervene))
        generator = np.random.default_rng(rng)
        codes: dict[Hashable, Any] = {}
        for name, node in self._nodes.items():
            if name in manipulated:
                codes[name] = generator.integers(len(node.levels), size=n_rows)
            else:
                cumulative = node.table.cumsum(axis=-1)[tuple(codes[u] for u in node.parents)]
                codes[name] = (generator.random((n_rows, 1)) >= cumulative[..., :-1]).sum(axis=1)
        return pd.DataFrame(
            {
                name: pd.Categorical.from_codes(codes[name], pd.Index(self._nodes[name].levels))
                for name in self.variables
            }
        )

    def __repr__(self) -> str:
        return f"<Network: {len(self.variables)} variables, {len(self.edges)} edges>"


def random_network(
    n_variables: int = 20, *, max_parents: int = 4, levels: int = 2, rng: Seed = 0
) -> Network:
    """A random network over the variables x0, x1, ..., each with ``levels`` values.

    The variables are shuffled. Each takes 0 to ``max_parents`` parents, uniformly, from those
    before it, and each row of its table is drawn from the flat Dirichlet distribution.
    ``tiers`` groups the variables by their longest path from a root.
    """
    check_count("n_variables", n_variables, least=1)
    check_count("max_parents", max_parents, least=0)
    check_count("levels", levels, least=2)
    if int(levels) ** int(min(max_parents + 1, n_variables, 64)) > _MAX_TABLE_CELLS:
        raise TooLargeError(
            f"A table for {max_parents} parents of {levels} levels is too large. "
            "Lower max_parents or levels."
        )
    generator = np.random.default_rng(rng)
    columns = [f"x{index}" for index in range(n_variables)]
    order = [columns[index] for index in generator.permutation(n_variables)]
    depths: dict[str, int] = {}
    tiers: dict[int, dict[str, Node]] = {}
    for place, name in enumerate(order):
        count = int(generator.integers(min(place, max_parents) + 1))
        parents = [order[index] for index in generator.permutation(place)[:count]]
        table = generator.dirichlet(np.ones(levels), size=(levels,) * count)
        depths[name] = 1 + max((depths[parent] for parent in parents), default=-1)
        tiers.setdefault(depths[name], {})[name] = Node(range(levels), parents, table)
    return Network(list(tiers.values()), columns)


def greenhouse() -> Network:
    """A simulated tomato trial of 11 variables. It is invented, and describes no real crop.

    Its tiers are the set-up, the growing conditions, the state of the plants, and the harvest.
    Observation alone cannot direct five of its 14 edges: those out of ``season``,
    irrigation -> soil_moisture, temperature -> aphids and light -> temperature. The tiers settle
    all but the last, which takes an intervention. The edge aphids -> harvest is weak.
    """
    nodes: dict[str, Node] = {}

    def add(name: str, levels: str, **effects: float) -> None:
        """An ordered logit in the parents' levels, which are scored from −1 to 1."""
        values = levels.split()
        shift = np.zeros(())
        for parent, effect in effects.items():
            shift = np.add.outer(shift, effect * np.linspace(-1, 1, len(nodes[parent].levels)))
        cuts = 2.0 * np.arange(1, len(values)) - len(values)
        at_most = 1 / (1 + np.exp(np.subtract.outer(shift, cuts)))
        nodes[name] = Node(values, list(effects), np.diff(at_most, prepend=0, append=1))

    add("season", "winter summer")
    add("irrigation", "weekly daily")
    add("cultivar", "heirloom hybrid")
    add("light", "dim bright", season=1.5)
    add("temperature", "cool mild hot", season=1.1, light=1.0)
    add("soil_moisture", "dry moist wet", irrigation=1.4)
    add("humidity", "low high", temperature=-1.3, soil_moisture=1.5)
    add("growth", "slow steady fast", light=1.2, soil_moisture=1.5)
    add("mildew", "absent present", humidity=1.3, cultivar=-1.1)
    add("aphids", "few many", temperature=1.2)
    add("harvest", "poor fair good", growth=1.8, mildew=-1.2, aphids=-0.5)
    tiers = [
        ["season", "irrigation", "cultivar"],
        ["light", "temperature", "soil_moisture", "humidity"],
        ["growth", "mildew", "aphids"],
        ["harvest"],
    ]
    return Network([{name: nodes[name] for name in tier} for tier in tiers])
