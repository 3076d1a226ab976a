"""Total effects in drawn networks, as [draw, cause, outcome].

Linear networks have a closed form. Discrete ones are summed out exactly where that is quick, and
the rest are simulated.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bnexact.coding.scales import Affine
from bnexact.coding.table import CodedTable
from bnexact.networks import propagation
from bnexact.networks.contrasts import Cause, Outcome, Question
from bnexact.networks.models import FamilyModel
from bnexact.networks.parameters import Families
from bnexact.networks.paths import ancestry, parents_first, sum_over_paths
from bnexact.networks.simulation import Simulator
from bnexact.structure.bitsets import Flags, Floats

_BATCH_CELLS = 2**22  # of the matrices that are held at once
_BURN_IN_SWEEPS = 30


def draw_effects(
    model: FamilyModel,
    table: CodedTable,
    dags: Flags,
    causes: Sequence[Cause],
    outcomes: Sequence[Outcome],
    rng: np.random.Generator,
) -> tuple[Floats, Flags]:
    """For each DAG, the effects under one draw of its parameters, and where they can be nonzero."""
    solver = _Solver(model, table, causes, outcomes, rng)
    shape = len(dags), len(causes), len(outcomes)
    effects, has_path = np.zeros(shape), np.zeros(shape, bool)
    if table.has_gaps:  # parameters depend on the missing cells, which depend on the DAG
        completion = model.completion(table, rng)
        completion.redraw(dags[0], rng, _BURN_IN_SWEEPS)
        for draw, dag in enumerate(dags):
            completion.redraw(dag, rng)
            effects[draw], has_path[draw] = solver.solve(
                model.families(completion.table), dag[None]
            )
    else:
        families, step = model.families(table), max(1, _BATCH_CELLS // dags[0].size)
        for start in range(0, len(dags), step):
            batch = slice(start, start + step)
            effects[batch], has_path[batch] = solver.solve(families, dags[batch])
    if not np.isfinite(effects).all():
        raise ValueError("The effects overflow. Rescale the columns, or use a smaller contrast.")
    return effects, has_path


class _Solver:
    def __init__(
        self,
        model: FamilyModel,
        table: CodedTable,
        causes: Sequence[Cause],
        outcomes: Sequence[Outcome],
        rng: np.random.Generator,
    ) -> None:
        self._table, self._causes, self._outcomes, self._rng = table, causes, outcomes, rng
        self._sources = np.array([cause.variable for cause in causes], np.intp)
        self._targets = np.array([outcome.variable for outcome in outcomes], np.intp)
        self._can_differ = np.outer(
            [cause.settings[0] != cause.settings[1] for cause in causes],
            (table.is_continuous | (table.arities > 1))[self._targets],
        )
        spreads = [scale.spread for scale in table.scales if isinstance(scale, Affine)]
        self._spreads = np.array(spreads) if model.is_linear else None
        self._simulator = Simulator(table, len(causes))

    def solve(self, families: Families, dags: Flags) -> tuple[Floats, Flags]:
        reach = ancestry(dags)
        has_path = reach[:, self._sources][:, :, self._targets] & self._can_differ
        # Only the outcomes that some cause reaches matter, and their ancestors.
        is_reached = np.zeros(dags.shape[:2], bool)
        is_reached[:, self._targets] = has_path.any(axis=1)
        matters = is_reached | (reach & is_reached[:, None, :]).any(axis=2)
        dags = dags & matters[:, None, :]
        if self._spreads is not None:
            return np.where(has_path, self._linear(families, dags, self._spreads), 0), has_path

        effects = np.zeros(has_path.shape)
        for draws in _alike(dags):
            paths, dag = has_path[draws[0]], dags[draws[0]]
            rows, columns = np.flatnonzero(paths.any(axis=1)), np.flatnonzero(paths.any(axis=0))
            if not len(rows):
                continue
            order = [v for v in parents_first(reach[draws[0]]).tolist() if matters[draws[0], v]]
            question = Question(
                {v: tuple(dag[:, v].nonzero()[0].tolist()) for v in order},
                [self._causes[i] for i in rows.tolist()],
                [self._outcomes[j] for j in columns.tolist()],
            )
            found = propagation.effects(families, question, len(draws), self._rng)
            if found is None:
                found = self._simulator.effects(families, question, len(draws), self._rng)
            effects[np.ix_(np.array(draws), rows, columns)] = found
        return np.where(has_path, effects, 0), has_path

    def _linear(self, families: Families, dags: Flags, spreads: Floats) -> Floats:
        slopes = np.zeros(dags.shape)
        for child in range(dags.shape[2]):
            for draws in _alike(dags[:, :, child]):
                if parents := tuple(dags[draws[0], :, child].nonzero()[0].tolist()):
                    drawn, _ = families(child, parents).draw_slopes(self._rng, len(draws))
                    slopes[np.array(draws)[:, None], parents, child] = drawn
        steps = np.array([cause.settings[1] - cause.settings[0] for cause in self._causes])
        with np.errstate(all="ignore"):  # the caller refuses what is not finite
            totals = sum_over_paths(slopes)[:, self._sources][:, :, self._targets]
            return totals * steps[:, None] * spreads[self._targets]


def _alike(arrays: Flags) -> list[list[int]]:
    """The positions of equal entries, in groups."""
    groups = defaultdict(list)
    for position, packed in enumerate(np.packbits(arrays.reshape(len(arrays), -1), axis=1)):
        groups[packed.tobytes()].append(position)
    return list(groups.values())
