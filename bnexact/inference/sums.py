"""Sums over the DAGs of any number of variables, a component at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from bnexact.engine import solve
from bnexact.engine.solve import Solution, Total
from bnexact.engine.symmetric import solve_by_size
from bnexact.engine.tasks.checkpoint import Checkpoint, fingerprint
from bnexact.engine.tasks.cluster import cluster_cores, cluster_memory
from bnexact.engine.tasks.runner import Runner
from bnexact.engine.tasks.slices import MAX_VARIABLES, Layout
from bnexact.engine.tasks.task_graph import Graph
from bnexact.errors import TooLargeError
from bnexact.inference.model import groups_of
from bnexact.inference.settings import Settings
from bnexact.runtime import memory
from bnexact.structure.components import Family, Floats, Folded, unplaceable

# Slices in flight, and the copies that tasks work on, as a multiple of the tables themselves.
_SLICING_OVERHEAD = 2

Result = TypeVar("Result", bound=Total)


@dataclass(frozen=True)
class Component:
    members: list[int]
    children: list[Folded]

    @classmethod
    def of(cls, families: Sequence[Family], members: list[int]) -> "Component":
        return cls(members, [Folded(families[j], members, len(families)) for j in members])

    @property
    def weights(self) -> list[Family]:
        return [child.inside for child in self.children]


@dataclass(frozen=True)
class Marginals(Total):
    set_probabilities: list[Floats]
    groups: list[list[int]]
    group_totals: list[Total]
    ancestors: Floats | None  # through paths inside one group
    subsets_kept: int = 0
    steps_kept: int = 0


def add_totals(totals: Sequence[Total]) -> Total:
    return Total(
        solve.add_logs([each.log_total for each in totals]), sum(each.error for each in totals)
    )


@dataclass(frozen=True)
class Inference:
    settings: Settings
    order_modular: bool
    checkpoint: Path | None = None
    # A job that passed before scoring must not be refused after it, for the memory it now holds.
    is_known_to_fit: bool = False

    @property
    def _is_sliced(self) -> bool:
        return self.settings.client is not None or self.checkpoint is not None

    def check_size(
        self,
        groups: list[list[int]],
        set_counts: Sequence[int],
        *,
        purpose: str = "Summing over the DAGs",
        advice: str = memory.FEWER_SUBSETS,
    ) -> None:
        """Refuse a job whose largest group cannot fit."""
        settings, largest = self.settings, max(groups, key=len)
        n, limit = len(largest), settings.memory_limit
        needed = memory.lattice_bytes([set_counts[j] for j in largest], settings.threads)
        needed *= _SLICING_OVERHEAD if self._is_sliced else 1
        what = f"{purpose} on {n} variables"
        if self.order_modular:
            advice = (
                "Each variable dropped halves that. OrderModular cannot split them into groups."
            )
        if n > MAX_VARIABLES:
            raise TooLargeError(
                f"{what} needs about {memory.describe(needed)} of memory. One machine manages "
                f"about {memory.variables_that_fit(limit)} variables. {advice}"
            )
        if settings.client is not None:
            room = (cluster_memory(settings.client) or math.inf) if limit is None else limit
            advice = (
                "Add workers (or wait for them to start), raise memory_limit or drop variables."
            )
            memory.require(needed, limit, f"{what} on this cluster", advice, room=room)
            return
        sets = memory.set_bytes(set_counts)
        if memory.fits(needed + sets, limit):
            return
        if memory.fits(memory.BYTES_PER_SUBSET << n, limit) and sets > needed:
            advice = memory.FEWER_SETS
        elif n > (fitting := memory.variables_that_fit(limit)):
            advice = f"About {fitting} variables would fit. {advice}"
        memory.require(needed + sets, limit, what, advice)

    def groups(self, families: Sequence[Family]) -> list[list[int]]:
        return groups_of([masks for masks, _ in families], self.order_modular)

    def _graphs(self, runner: Runner, components: list[Component], tol: float) -> list[Graph]:
        client = self.settings.client
        cores = 0 if client is None else cluster_cores(client)
        layouts = [
            Layout.sliced(n, cores) if self._is_sliced else Layout.whole(n)
            for n in (len(component.members) for component in components)
        ]
        if self.checkpoint is None:
            return [Graph(runner, layout) for layout in layouts]
        weights = [family for component in components for family in component.weights]
        job = fingerprint(weights, [each.members for each in components], tol, self.order_modular)
        stored, layouts = Checkpoint.open(self.checkpoint, job, layouts)
        return [
            Graph(runner, layout, stored.for_part(part, layout))
            for part, layout in enumerate(layouts)
        ]

    def _each_component(
        self,
        runner: Runner,
        families: Sequence[Family],
        groups: list[list[int]],
        method: Callable[[Graph, list[Family], float], Result],
        is_prior: bool,
    ) -> list[tuple[Component, Result | Solution]]:
        """Apply ``method`` wherever there is no closed form."""
        set_counts, tol = [len(masks) for masks, _ in families], self.settings.tol / len(groups)
        if max(map(len, groups)) > MAX_VARIABLES:
            self.check_size(groups, set_counts)
        components = [Component.of(families, members) for members in groups]
        known = [self._closed_form(component.weights, is_prior) for component in components]
        hard = [group for group, answer in zip(groups, known, strict=True) if answer is None]
        if hard and not self.is_known_to_fit:
            self.check_size(hard, set_counts)
        graphs = self._graphs(runner, components, tol)
        return [
            (component, answer or method(graph, component.weights, tol))
            for component, answer, graph in zip(components, known, graphs, strict=True)
        ]

    def _closed_form(self, weights: list[Family], is_prior: bool) -> Solution | None:
        if len(weights) == 1:
            return solve.solve_alone(float(weights[0][1][0]))
        return solve_by_size(weights) if is_prior and not self.order_modular else None

    def marginals(
        self,
        runner: Runner,
        families: Sequence[Family],
        groups: list[list[int]],
        *,
        is_prior: bool = False,
    ) -> Marginals:
        """Every parent set's probability. A prior may take a shortcut that gives no ancestors."""
        method = solve.solve_orders if self.order_modular else solve.solve_dags
        solved = self._each_component(runner, families, groups, method, is_prior)
        n, solutions = len(families), [solution for _, solution in solved]
        probabilities: dict[int, Floats] = {}
        ancestors = np.zeros((n, n))
        for component, solution in solved:
            pairs = zip(component.children, solution.set_probabilities, strict=True)
            unfolded = [child.unfold(values) for child, values in pairs]
            probabilities.update(zip(component.members, unfolded, strict=True))
            if solution.ancestors is not None:
                ancestors[np.ix_(component.members, component.members)] = solution.ancestors
        return Marginals(
            **vars(add_totals(solutions)),
            set_probabilities=[probabilities[child] for child in range(n)],
            groups=groups,
            group_totals=[Total(each.log_total, each.error) for each in solutions],
            ancestors=None if self.order_modular or is_prior else ancestors,
            subsets_kept=sum(each.subsets_kept for each in solutions),
            steps_kept=sum(each.steps_kept for each in solutions),
        )

    def total(self, runner: Runner, families: Sequence[Family], *, is_prior: bool = False) -> Total:
        """The log of the sum alone, in one pass a component; -inf if there is no DAG."""
        if unplaceable([masks for masks, _ in families]):
            return Total(-math.inf, 0.0)
        method = solve.total_over_orders if self.order_modular else solve.total_over_dags
        solved = self._each_component(runner, families, self.groups(families), method, is_prior)
        return add_totals([total for _, total in solved])
