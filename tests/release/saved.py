"""The jobs behind the files in tests/fixtures/saved-by-0.2.0.

`python -m tests.release.saved FOLDER`, with a release installed, writes such files. Those of an
earlier release are never written again.
"""

import json
import sys
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np

import bnexact as bn
from tests.release.surface import tables


def jobs():
    """For each file: the entry point, the rows that `load` takes again, and the other options."""
    numbers, levels, mixed = tables()
    row = np.arange(len(numbers))
    gaps = np.add.outer(row, 4 * np.arange(4)) % 17 == 0
    steps, past = bn.lagged(numbers[["a", "c", "d"]], 2)
    weighed = {"counts": row % 3 + 1, "interventions": {"c": row < 20}}
    score = bn.Mixed(3, continuous=["d"], transform="standardize")
    chains = {"chains": 2, "precision": 0.03, "rng": 0}
    return {
        "bdeu": (bn.posterior, {"data": levels, **weighed}, {"score": bn.BDeu(5)}),
        "k2": (bn.posterior, {"data": levels}, {"score": bn.K2(), "prior": bn.SizeUniform()}),
        "bge": (bn.posterior, {"data": numbers}, {"score": bn.BGe(2, 9, 0, standardize=True)}),
        "mixed-ranks": (bn.posterior, {"data": mixed}, {}),
        "mixed-standardize": (bn.posterior, {"data": mixed, **weighed}, {"score": score}),
        "lagged": (bn.posterior, {"data": steps}, {"prior": past, "max_parents": 2}),
        "gaps-discrete": (bn.estimate, {"data": levels.mask(gaps)}, chains),
        "gaps-mixed": (bn.estimate, {"data": mixed.mask(gaps)}, chains),
    }


def answers(result):
    """What a saved result must say again, to the last digits."""
    found = {
        "edges": result.edges,
        "prior_edges": result.prior_edges,
        "ancestors": result.ancestors,
        "markov_blankets": result.markov_blankets,
        "parent_sets": result.parent_sets("d", top=3),
        "feature": result.probability(bn.Edge("a", "c") & ~bn.Edge("d", "c")),
        "best_dag": result.best_dag().probability,
    }
    if isinstance(result, bn.Estimate):
        own = ["converged", "standard_errors", "chain_edges"]
    else:
        own = ["log_total", "log_evidence"]
    found |= {name: getattr(result, name) for name in own}
    return {name: np.asarray(value, float).ravel().tolist() for name, value in found.items()}


def flat_scores():
    """Two groups of variables, with scores too even for any step of the sum to be skipped.

    They are eighths, so that the checkpoint's fingerprint is the same on every machine.
    """
    return {
        child: {
            parents: -((5 * child + 3 * sum(parents)) % 11) / 8
            for size in range(3)
            for parents in combinations(set(group) - {child}, size)
        }
        for group in (range(8), range(8, 11))
        for child in group
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bn.ModelWarning)
    folder, said = Path(sys.argv[1]), {}
    folder.mkdir()
    for name, (compute, rows, options) in jobs().items():
        result = compute(**rows, **options, n_threads=1)
        result.save(folder / f"{name}.npz")
        effect = result.effect("c", "d", size=4000, rng=0)
        said[name] = {"answers": answers(result), "effect": effect.mean}
    scores = bn.LocalScores.from_dict(flat_scores())
    post = bn.posterior(scores, checkpoint=folder / "checkpoint", n_threads=1)
    said["checkpoint"] = {"log_total": post.log_total, "edges": post.edges.to_numpy().tolist()}
    lines = ",\n".join(f'"{name}": {json.dumps(entry)}' for name, entry in said.items())
    (folder / "answers.json").write_text("{" + lines + "}\n")
