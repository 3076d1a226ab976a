"""The rounds since the burn-in: their averages, standard errors, and whether the chains agree."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from bnexact.chains.chain import Round
from bnexact.structure.bitsets import Floats, Indices

_MOST_BATCHES = 64  # for each chain; beyond this, neighbours are merged
_MOST_DRAWS = 20_000


def movements(modes: Floats) -> Floats:
    """From [mode, parent, child] to [mode, child]: how far the child's edges move."""
    return np.linalg.norm(modes, axis=1)


class Tally:
    def __init__(self, n_sets: int, first_round: int) -> None:
        self.n_rounds, self.first_round = 0, first_round
        self._set_totals = np.zeros(n_sets)
        self._batches: list[Floats] = []  # [chain, parent, child], summed over some rounds
        self._batch_rounds = 1
        self._log_score_totals = np.zeros(1)  # by chain
        self._draws: list[Indices] = []  # [chain, draw, child]
        self._thinning = 1

    def add(self, rounds: Sequence[Round]) -> None:
        """One round of each chain."""
        for each in rounds:
            self._set_totals[each.positions] += each.probabilities
        edges = np.array([each.edges for each in rounds])
        if self.n_rounds % self._batch_rounds:
            self._batches[-1] += edges
        else:
            if len(self._batches) == _MOST_BATCHES:
                self._batches = list(map(np.add, self._batches[::2], self._batches[1::2]))
                self._batch_rounds *= 2
            self._batches.append(edges)
        self.n_rounds += 1
        self._log_score_totals = self._log_score_totals + [r.log_scores.mean() for r in rounds]
        n_draws = min(len(each.draws) for each in rounds)  # fewer if the time ran out
        self._add_draws(np.array([each.draws[:n_draws] for each in rounds]))

    def _add_draws(self, draws: Indices) -> None:
        """Keep every so-manyth draw, evenly over all the rounds."""
        seen = (self.n_rounds - 1) * draws.shape[1]
        self._draws.append(draws[:, -seen % self._thinning :: self._thinning].copy())
        if len(draws) * seen // self._thinning > _MOST_DRAWS:
            self._draws = [np.concatenate(self._draws, axis=1)[:, ::2].copy()]
            self._thinning *= 2

    @property
    def draws(self) -> Indices:
        return np.concatenate(np.concatenate(self._draws, axis=1))

    @property
    def set_probabilities(self) -> Floats:
        return self._set_totals / (self.n_rounds * len(self._batches[0]))

    @property
    def chain_edges(self) -> Floats:
        return np.sum(self._batches, axis=0) / self.n_rounds

    @property
    def standard_errors(self) -> Floats:
        """From the spread of the chains' quarters, or of whole chains if that is larger.

        Quarters much longer than the autocorrelation are as good as independent. Where they are
        not yet, the chains differ by more than their quarters would suggest. The spread is itself
        uncertain, so Student's t widens it until two standard errors make a 95% interval.
        """
        quarters, chains = self._pieces(4), self._pieces(1)
        variances = [means.var(axis=0, ddof=1) / len(means) for means in (quarters, chains)]
        return np.sqrt(np.maximum(*variances)) * max(stdtrit(len(quarters) - 1, 0.975) / 2, 1)

    def slow_modes(self, count: int) -> Floats:
        """[mode, parent, child]: how far each edge moves in the chains' largest slow swings.

        These are principal components of the batches, and a mode's norm is its standard deviation.
        """
        means = self._pieces(8)
        centred = (means - means.mean(axis=0)).reshape(len(means), -1) / np.sqrt(len(means))
        _, directions = np.linalg.eigh(centred @ centred.T)
        modes = directions.T[::-1][:count] @ centred
        return modes.reshape(-1, *means.shape[1:])

    @property
    def differences(self) -> Floats:
        """The same for the gap from the best chain to each other, which may lie in another mode."""
        edges, chain = self.chain_edges, self._log_score_totals.argmax()
        return (np.delete(edges, chain, axis=0) - edges[chain]) / 2

    def _pieces(self, count: int) -> Floats:
        """[piece, parent, child]: the means of each chain cut into so many."""
        batches = (
            np.array(self._batches[: self.n_rounds // self._batch_rounds]) / self._batch_rounds
        )
        pieces = np.array_split(batches, min(count, len(batches)))
        return np.concatenate([piece.mean(axis=0) for piece in pieces])
