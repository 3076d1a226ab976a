"""Tables, exports and plots of an edge matrix: a DataFrame indexed [parent, child].

matplotlib and networkx are imported only by the calls that need them.
"""

from bnexact.report.effects import effect_table, plot_effects
from bnexact.report.exports import to_csv, to_dot, to_networkx
from bnexact.report.graph import plot_graph
from bnexact.report.plots import plot, plot_comparison
from bnexact.report.tables import ancestor_table, edge_table, strength, summary_html, summary_text

__all__ = [
    "ancestor_table",
    "edge_table",
    "effect_table",
    "plot",
    "plot_comparison",
    "plot_effects",
    "plot_graph",
    "strength",
    "summary_html",
    "summary_text",
    "to_csv",
    "to_dot",
    "to_networkx",
]
