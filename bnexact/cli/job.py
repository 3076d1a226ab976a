"""From the command's flags to a posterior."""

import argparse
import re
from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from functools import reduce
from operator import mul
from typing import Any

import numpy as np
import pandas as pd

import bnexact as bn
from bnexact.data.selection import select
from bnexact.data.table import FILE_COLUMNS
from bnexact.engine.tasks.cluster import distributed
from bnexact.errors import warn
from bnexact.scores.base import Score

_FILE_OPTIONS = (
    *("missing", "missing_values", "header", "row_names", "arities"),
    *("separator", "decimal", "encoding", "skip_lines", "sheet"),
)
_TABLE_OPTIONS = (
    *("columns", "drop", "bins", "bin_method", "bin_columns"),
    *("intervention_column", "counts_column", "score", "ess"),
)
_NO_INTERVENTION = {"0", "?", "-", "none", "obs", "observational"}


def compute(args: argparse.Namespace, stack: ExitStack) -> bn.Posterior:
    running = {
        "n_threads": args.threads,
        "memory_limit": args.memory_limit,
        "progress": args.progress,
    }
    data: Any
    scoring: dict[str, Any]
    if (args.file or "").lower().removesuffix(".gz").endswith(".jkl"):
        _refuse(args, {*_FILE_OPTIONS, *_TABLE_OPTIONS} - {"encoding"}, "a file of scores")
        data, scoring = bn.read_scores(args.file, encoding=args.encoding), {}
        labels = list(data.variables)
    else:
        data, scoring = _table(args)
        labels = list(data.columns)
    model: dict[str, Any] = {"prior": _prior(args, labels), "max_parents": args.max_parents}
    if args.write_scores:
        if not isinstance(data, bn.LocalScores):
            data, scoring = bn.local_scores(data, **scoring, **model, **running), {}
        _write_scores(data, args.write_scores)
    client = None
    if args.scheduler:
        client = stack.enter_context(distributed().Client(args.scheduler, timeout=10))
    return bn.posterior(
        data, **scoring, **model, **running, tol=args.tol, checkpoint=args.checkpoint, client=client
    )


def _refuse(args: argparse.Namespace, options: set[str], source: str) -> None:
    if given := sorted(name for name in options if getattr(args, name) is not None):
        flags = ", ".join("--" + name.replace("_", "-") for name in given)
        raise ValueError(f"{flags} cannot apply to {source}: leave it out.")


def _labels(labels: Sequence[Hashable], names: Sequence[str]) -> list[Hashable]:
    return [labels[place] for place in select(labels, list(names))]


def _pop(frame: pd.DataFrame, name: str) -> pd.Series:
    label: Any = _labels(list(frame.columns), [name])[0]
    return frame.pop(label)


def _read(args: argparse.Namespace) -> pd.DataFrame:
    special = [name for name in (args.intervention_column, args.counts_column) if name is not None]
    columns = None if args.columns is None else [*args.columns, *special]
    if args.example:
        _refuse(args, set(_FILE_OPTIONS), "an example")
        frame = getattr(bn.examples, args.example)()
        labels = list(frame.columns)
        dropped = _labels(labels, args.drop or [])
        return frame[[each for each in _labels(labels, columns or labels) if each not in dropped]]
    options = {name: value for name in _FILE_OPTIONS if (value := getattr(args, name)) is not None}
    if args.separator == r"\t":
        options["separator"] = "\t"
    blank_is_none = [] if args.intervention_column is None else [args.intervention_column]
    return bn.read_table(
        args.file, columns=columns, drop=args.drop, missing_as_level=blank_is_none, **options
    )


def _table(args: argparse.Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    frame = _read(args)
    file_labels = frame.attrs.get(FILE_COLUMNS, list(frame.columns))
    scoring: dict[str, Any] = {"score": _score(args)}
    if args.counts_column is not None:
        scoring["counts"] = _pop(frame, args.counts_column)
    if args.intervention_column is not None:
        targets = _pop(frame, args.intervention_column)
        masks = _interventions(targets, file_labels)
        scoring["interventions"] = {each: masks[each] for each in frame.columns if each in masks}
    if args.bins is not None or args.bin_method or args.bin_columns:
        bins = 3 if args.bins is None else args.bins
        frame = bn.discretize(frame, bins, args.bin_method or "quantile", columns=args.bin_columns)
    return frame, scoring


def _interventions(targets: pd.Series, labels: list[Hashable]) -> dict[Hashable, Any]:
    by_text = {str(label): label for label in labels}
    masks: dict[Hashable, Any] = {}
    cells = targets.astype(str).str.replace(r"^([0-9]+)\.0$", r"\1", regex=True).to_numpy()
    for cell in pd.unique(cells):
        for word in [cell] if cell in by_text else map(str.strip, cell.split("+")):
            if re.fullmatch("[0-9]+", word) and 0 < int(word) <= len(labels):
                label = labels[int(word) - 1]
                if by_text.get(word, label) != label:
                    message = "Numbers in the intervention column are positions from 1, not names."
                    warn(message, bn.DataWarning)
            elif word in by_text and word != "0":
                label = by_text[word]
            elif word.lower() in _NO_INTERVENTION:
                continue
            else:
                label = targets.name
            if label == targets.name:
                raise ValueError(
                    f"The intervention column {targets.name!r} holds {cell!r}, which is no "
                    "variable. Give a column's name or its position from 1, or 0 for none."
                )
            masks[label] = masks.get(label, np.False_) | (cells == cell)
    return masks


def _score(args: argparse.Namespace) -> Score | None:
    if args.ess is None:
        return {"bdeu": bn.BDeu(), "k2": bn.K2(), "bge": bn.BGe()}.get(args.score)
    if args.score not in (None, "bdeu"):
        raise ValueError(f"--ess belongs to BDeu, not to --score {args.score}: leave it out.")
    return bn.BDeu(args.ess)


def _prior(args: argparse.Namespace, labels: list[Hashable]) -> bn.Prior:
    factors: list[bn.Prior] = [bn.SizeUniform()] if args.prior == "size-uniform" else []
    if args.edge_weight is not None:
        factors.append(bn.EdgeWeights(args.edge_weight))
    if any(knowledge := (args.require, args.forbid, args.tier)):
        factors.append(
            bn.Constraints(*([_labels(labels, names) for names in kind] for kind in knowledge))
        )
    prior = reduce(mul, factors or [bn.Uniform()])
    return bn.OrderModular(prior) if args.order_modular else prior


def _write_scores(scores: bn.LocalScores, path: str) -> None:
    try:
        bn.write_scores(scores, path)
    except ValueError:
        bn.write_scores(scores, path, indices=True)
        warn(
            f"The jkl format cannot hold these names, so {path} numbers them from 0.",
            bn.DataWarning,
        )
