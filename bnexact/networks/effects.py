"""Causal effects, averaged over drawn DAGs and their parameters."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bnexact.coding.table import CodedTable
from bnexact.networks.contrasts import Cause, Outcome, Pair, cause_of, outcome_of
from bnexact.networks.models import FamilyModel
from bnexact.networks.total_effects import draw_effects
from bnexact.report import effects as report
from bnexact.runtime import memory
from bnexact.runtime.arguments import check_real
from bnexact.structure.bitsets import Flags, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Effect:
    """The posterior of one total effect, as draws. Get one from a result's ``effect``.

    It is causal only if the table holds every common cause of its variables.

    Attributes
    ----------
    cause, outcome
        The two labels.
    contrast
        The values that the cause is set to: from the first, to the second.
    level
        The outcome's level whose probability is compared, or None if its mean is.
    draws
        The effect in each drawn network: exactly 0 in those with no path from cause to outcome.
    mean
        The mean of all draws, the zeros too.
    p_nonzero
        The share of the draws with a path.
    """

    def __init__(
        self,
        table: CodedTable,
        cause: Cause,
        outcome: Outcome,
        draws: Floats,
        has_path: Flags,
        caption: str = "",
    ) -> None:
        self._small_print = report.small_print(caption)
        self.cause, self.outcome = table.labels[cause.variable], table.labels[outcome.variable]
        self.contrast, self.level = cause.contrast, outcome.level
        self.draws, self._has_path, self._is_one_unit = draws, has_path, cause.is_one_unit
        self.mean, self.p_nonzero = float(draws.mean()), float(has_path.mean())

    def interval(self, probability: float = 0.95) -> tuple[float, float]:
        """The central credible interval. It includes the draws at zero.

        Parameters
        ----------
        probability
            The share of the draws that lie within it.

        Returns
        -------
        tuple of float
            The lower and the upper end.

        Examples
        --------
        >>> lower, upper = post.effect("humidity", "mildew", size=200, rng=0).interval(0.9)
        >>> 0 < lower < upper < 1
        True
        """
        if not 0 < check_real("probability", probability, "a number") < 1:
            raise ValueError(f"probability must be between 0 and 1, as 0.95 is; not {probability}.")
        lower, upper = _interval(self.draws, probability).tolist()
        return lower, upper

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """A histogram of the draws with a path, and a spike at zero for those without.

        Parameters
        ----------
        ax
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = post.effect("light", "temperature", size=200, rng=0).plot()
        """
        title = f"If {self._setting()}"
        change = report.change_in(self.outcome, self.level)
        return report.plot_effect(
            self.draws, self._has_path, self.interval(), (title, change, self._small_print), ax
        )

    def _setting(self) -> str:
        if self._is_one_unit:
            return f"{report.name_in_words(self.cause)} is raised by 1"
        low, high = map(report.value_text, self.contrast)
        return f"{report.name_in_words(self.cause)} is set to {high} and not {low}"

    def __repr__(self) -> str:
        def summary(draws: Floats) -> str:
            lower, upper = _interval(draws, 0.95)
            return f"{draws.mean():+.3g} (95% interval {lower:.3g} to {upper:.3g})"

        change = report.change_in(self.outcome, self.level)
        lines = [
            f"If {self._setting()}, the {change} is {summary(self.draws)}.",
            f"P(any effect) = {self.p_nonzero:.3f}, from {len(self.draws):,} drawn networks.",
        ]
        if 0.02 < self.p_nonzero < 0.98:
            lines[1] += f" Where there is one, it is {summary(self.draws[self._has_path])}."
        return "\n".join([*lines, self._small_print])


def one_effect(
    model: FamilyModel,
    table: CodedTable,
    dags: Flags,
    rng: np.random.Generator,
    pair: Pair,
    caption: str = "",
) -> Effect:
    """The effect of one variable on another, over DAG draws given as [draw, parent, child]."""
    cause, outcome = pair
    draws, has_path = draw_effects(model, table, dags, [cause], [outcome], rng)
    return Effect(table, cause, outcome, draws.ravel(), has_path.ravel(), caption)


def check_room(size: int, n: int, *, for_all: bool) -> None:
    """Refuse, before any DAG is drawn, a number of draws that cannot be held."""
    memory.require(
        size * (n * n * (20 if for_all else 2) + 20),
        None,
        f"Holding {memory.describe_count(size)} drawn networks of {n} variables",
        "Lower size, or ask effect() for single pairs." if for_all else "Lower size.",
    )


def all_effects(
    model: FamilyModel, table: CodedTable, dags: Flags, rng: np.random.Generator
) -> pd.DataFrame:
    """A row for each ordered pair of variables, with the default contrasts and levels."""
    n = len(table.labels)
    causes = [cause_of(model, table, v) for v in range(n)]
    outcomes = [outcome_of(table, v) for v in range(n)]
    draws, has_path = draw_effects(model, table, dags, causes, outcomes, rng)
    lower, upper = _interval(draws, 0.95)
    contrasts = [
        "+1" if cause.is_one_unit else " -> ".join(map(report.value_text, cause.contrast))
        for cause in causes
    ]
    u, v = np.nonzero(~np.eye(n, dtype=bool))

    def column(entries: Any, places: Any) -> pd.Series:
        return pd.Series([entries[place] for place in places], dtype=object)

    return pd.DataFrame(
        {
            "cause": column(table.labels, u),
            "outcome": column(table.labels, v),
            "mean": draws.mean(axis=0)[u, v],
            "lower": lower[u, v],
            "upper": upper[u, v],
            "p_nonzero": has_path.mean(axis=0)[u, v],
            "contrast": column(contrasts, u),
            "level": column([outcome.level for outcome in outcomes], v),
        }
    )


def _interval(draws: Floats, probability: float) -> Floats:
    return np.quantile(draws, [(1 - probability) / 2, (1 + probability) / 2], axis=0)
