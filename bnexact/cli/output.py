"""What the command prints and writes."""

import argparse
import io
import json
import os
import sys
from pathlib import Path
from typing import Any

from bnexact import report
from bnexact.result import Posterior
from bnexact.runtime.files import atomic_write, is_stream
from bnexact.runtime.optional import require

_FORMAT_OF_SUFFIX = {".csv": "csv", ".json": "json", ".dot": "dot", ".gv": "dot"}


def _format(args: argparse.Namespace) -> str:
    return args.format or _FORMAT_OF_SUFFIX.get(Path(args.output or "").suffix.lower(), "table")


def check(args: argparse.Namespace) -> None:
    """Find what would fail at the end before the long work begins."""
    if args.ancestors and _format(args) == "dot":
        raise ValueError("--ancestors has no DOT form: use --format table, csv or json.")
    if args.ancestors and args.order_modular:
        raise ValueError("--ancestors is not available with --order-modular: leave one out.")
    used = [Path(args.file).resolve()] if args.file else []
    for name in filter(
        None, (args.output, args.plot, args.plot_graph, args.save, args.write_scores)
    ):
        path = Path(name).resolve()
        if is_stream(name):
            continue
        if path in used:
            raise ValueError(f"{name} is named twice, and would be overwritten: choose another.")
        if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise ValueError(f"Cannot write {name}: give a file in a writable folder.")
        used.append(path)
    for name in filter(None, (args.plot, args.plot_graph)):
        backends = require("matplotlib.backend_bases", extra="plot", purpose="Plotting")
        if Path(name).suffix[1:].lower() not in backends.FigureCanvasBase.get_supported_filetypes():
            raise ValueError(
                f"Cannot tell the image format of {name}: end it in .png, .pdf or .svg."
            )


def write(post: Posterior, args: argparse.Namespace) -> None:
    if args.save:
        post.save(args.save)
    text = _render(post, args)
    if args.output:
        with atomic_write(args.output) as file:
            file.write(text.encode(errors="backslashreplace"))
    if args.plot:
        _draw(report.plot, args.plot, post.ancestors if args.ancestors else post.edges)
    if args.plot_graph:
        _draw(report.plot_graph, args.plot_graph, post.edges, args.threshold)
    if not args.output:
        if isinstance(sys.stdout, io.TextIOWrapper):  # people read tables, and programs the rest
            encoding = None if _format(args) == "table" else "utf-8"
            sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
        print(text, end="", flush=True)


def _render(post: Posterior, args: argparse.Namespace) -> str:
    matrix = post.ancestors if args.ancestors else post.edges
    match _format(args):
        case "csv":
            return report.to_csv(matrix)
        case "dot":
            return post.to_dot(args.threshold)
        case "json":
            fields = {"variables": list(post.variables), "edges": post.edges.to_numpy().tolist()}
            paths = {"ancestors": matrix.to_numpy().tolist()} if args.ancestors else {}
            totals = {"log_total": post.log_total, "error": post.error}
            return json.dumps(fields | paths | totals, default=str) + "\n"
    table = report.ancestor_table if args.ancestors else report.edge_table
    return table(matrix, args.threshold) + "\n"


def _draw(plot: Any, path: str, *arguments: Any) -> None:
    pyplot = require("matplotlib.pyplot", extra="plot", purpose="Plotting")
    pyplot.switch_backend("agg")
    figure = plot(*arguments).figure
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=200)
    pyplot.close(figure)
