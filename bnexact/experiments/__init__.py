"""The experiments of Tian and He (UAI 2009, section 5), and tools to compare edge matrices.

This is the logic behind the notebooks. ``import bnexact`` does not import it.
"""

from bnexact.experiments.comparison import differences, side_by_side
from bnexact.experiments.plots import plot_comparisons, plot_times
from bnexact.experiments.rivals import SumuResult, bootstrap_hill_climbing, has_sumu, sumu_edges
from bnexact.experiments.table1 import Table1, as_text, paper_table1, run_table1

__all__ = [
    "SumuResult",
    "Table1",
    "as_text",
    "bootstrap_hill_climbing",
    "differences",
    "has_sumu",
    "paper_table1",
    "plot_comparisons",
    "plot_times",
    "run_table1",
    "side_by_side",
    "sumu_edges",
]
