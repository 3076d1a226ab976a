"""The specification of the engine, and its oracles: three slow methods, written for reading.

`figure3` and `feature_probability` are the paper's algorithms as printed, `enumerate_dags` visits
every DAG, and `by_size` is exact at any n for weights that depend only on the number of parents.

Weights are given as ``{child: {parents_tuple: log_weight}}``, as for `LocalScores.from_dict`.
A parent set that is not listed, or whose log weight is -inf, has weight zero.
"""

from bnexact.reference.answer import Answer
from bnexact.reference.enumeration import Enumeration, enumerate_dags
from bnexact.reference.paper import feature_probability, figure3
from bnexact.reference.symmetric import SizeAnswer, by_size

__all__ = [
    "Answer",
    "Enumeration",
    "SizeAnswer",
    "by_size",
    "enumerate_dags",
    "feature_probability",
    "figure3",
]
