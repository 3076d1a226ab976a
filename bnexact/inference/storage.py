"""The file of a saved result: a NumPy ``.npz`` archive with no pickled object in it.

Format 1 has a JSON header (UTF-8 bytes) and, with all children's parent sets end to end:
``sets`` (rows of 64-bit words, least significant first), ``log_priors``, ``log_scores`` and, for
the sets of non-zero weight, ``probabilities``. ``ancestors`` holds the paths inside each group.

Format 2 adds ``source`` to the header: the score and a digest of the table, or null. It also has a
second kind, the estimate, with the fields of `Sampled` in place of the totals and ancestors.
"""

import io
import json
import math
import os
import zipfile
from collections.abc import Hashable
from dataclasses import astuple
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnexact.engine.solve import Total
from bnexact.inference.model import Model, groups_of
from bnexact.inference.sampled import Sampled
from bnexact.inference.source import Source
from bnexact.inference.sums import Marginals
from bnexact.runtime.files import atomic_write
from bnexact.scores.description import describe_score, rebuild_score
from bnexact.scores.local import LocalScores
from bnexact.structure import bitsets

FORMAT_VERSION = 2
_POSTERIOR, _ESTIMATE = "bnexact posterior", "bnexact estimate"
_SAMPLED_ARRAYS = {
    "is_sampled": np.bool_,
    "standard_errors": np.float64,
    "chain_edges": np.float64,
    "draws": np.int64,
    "best_dag": np.int64,
    "log_scores": np.float64,
    "prior_edges": np.float64,
}


class Saved(NamedTuple):
    model: Model
    findings: Marginals | Sampled
    tol: float
    summary: dict[str, str]
    source: Source | None


class _NewerFormatError(ValueError):
    pass


def _encode(label: Hashable) -> Any:
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if label is None or isinstance(label, str | int | float):
        return label
    if isinstance(label, tuple):
        return {"tuple": [_encode(part) for part in label]}
    if isinstance(label, bytes):
        return {"bytes": label.hex()}
    if isinstance(label, date):
        return {"timestamp" if isinstance(label, datetime) else "date": label.isoformat()}
    raise TypeError(
        f"A variable named by a {type(label).__name__} ({label!r}) cannot be saved. Name the "
        "columns with strings, numbers, dates or tuples of them."
    )


def _decode(stored: Any) -> Hashable:
    if not isinstance(stored, dict):
        return stored
    [(kind, value)] = stored.items()
    if kind == "tuple":
        return tuple(map(_decode, value))
    if kind == "bytes":
        return bytes.fromhex(value)
    return date.fromisoformat(value) if kind == "date" else pd.Timestamp(value)


def write(path: str | os.PathLike[str], saved: Saved) -> None:
    model, findings, source = saved.model, saved.findings, saved.source
    labels = model.names.labels
    header = {
        "kind": _ESTIMATE if isinstance(findings, Sampled) else _POSTERIOR,
        "format": FORMAT_VERSION,
        "variables": [_encode(label) for label in labels],
        "set_counts": [len(masks) for masks in model.parent_sets],
        "order_modular": model.order_modular,
        "tol": saved.tol,
        "summary": saved.summary,
        "source": source
        and {"score": describe_score(source.score, labels), "digest": source.digest},
    }
    arrays: dict[str, Any] = {
        "sets": bitsets.words(np.concatenate(model.parent_sets), len(labels)),
        "log_priors": np.concatenate(model.log_priors),
        "log_scores": np.concatenate(model.log_scores),
        "probabilities": np.concatenate(findings.set_probabilities),
    }
    if isinstance(findings, Sampled):
        header |= {"converged": findings.converged, "n_burn_in": findings.n_burn_in}
        arrays |= {f"sampled_{name}": getattr(findings, name) for name in _SAMPLED_ARRAYS}
    else:
        header |= {"log_total": findings.log_total, "error": findings.error}
        header["group_totals"] = [astuple(total) for total in findings.group_totals]
        arrays["ancestors"] = findings.ancestors
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    present: dict[str, Any] = {
        name: np.ascontiguousarray(values) for name, values in arrays.items() if values is not None
    }
    with atomic_write(path) as file:
        np.savez(file, **present)


def read(path: str | os.PathLike[str]) -> Saved:
    with open(os.path.expanduser(path), "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _parse(archive)
        except _NewerFormatError as error:
            raise ValueError(f"{os.fspath(path)} {error}") from None
        except MemoryError:
            raise
        except Exception as error:  # damage surfaces as any of a dozen types
            raise ValueError(
                f"{os.fspath(path)} is damaged, or was not written by a result's save ({error}). "
                "Copy it again, or compute the result again."
            ) from error


def _array(archive: zipfile.ZipFile, name: str, dtype: type) -> np.ndarray:
    """Sized by the bytes that are there, never by what a header claims."""
    member = archive.getinfo(f"{name}.npy")
    _require(member.compress_type == zipfile.ZIP_STORED, "it has been recompressed")
    stream = io.BytesIO(archive.read(member))
    np.lib.format.read_magic(stream)
    shape, is_fortran, stored_dtype = np.lib.format.read_array_header_1_0(stream)
    _require(stored_dtype.newbyteorder("=") == dtype and not is_fortran, f"{name} has a wrong type")
    return np.frombuffer(stream.read(), stored_dtype).reshape(shape).astype(dtype)


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _split(values: np.ndarray, counts: list[int]) -> list[np.ndarray]:
    _require(values.shape == (sum(counts),), "its tables differ in length")
    return np.split(values, np.cumsum(counts)[:-1])


def _parse(archive: zipfile.ZipFile) -> Saved:
    header = json.loads(_array(archive, "header", np.uint8).tobytes())
    _require(header["kind"] in (_POSTERIOR, _ESTIMATE), "it is another kind of file")
    if header["format"] not in range(1, FORMAT_VERSION + 1):
        raise _NewerFormatError(
            f"has format {header['format']}, and this bnexact reads formats up to "
            f"{FORMAT_VERSION}. Upgrade bnexact."
        )
    labels, counts = [_decode(label) for label in header["variables"]], header["set_counts"]
    words = _array(archive, "sets", np.uint64)
    _require(words.shape[1:] == (-(-len(labels) // 64),), "its sets have a wrong width")
    sets = _split(bitsets.from_words(words), counts)
    scores = LocalScores(labels, sets, _split(_array(archive, "log_scores", np.float64), counts))
    log_priors = _array(archive, "log_priors", np.float64)
    _require(np.isfinite(log_priors).all(), "a prior weight is not finite")
    model = Model(
        scores.names, sets, _split(log_priors, counts), scores.values, bool(header["order_modular"])
    )
    model.require_a_dag()

    probabilities = _probabilities(_array(archive, "probabilities", np.float64))
    by_child = _split(probabilities, [len(masks) for masks, _ in model.families])
    parse = _parse_sampled if header["kind"] == _ESTIMATE else _parse_marginals
    summary = {str(name): str(value) for name, value in header["summary"].items()}
    source = header.get("source")
    if source is not None:
        source = Source(rebuild_score(source["score"], labels), None, str(source["digest"]))
    findings = parse(archive, header, model, by_child)
    return Saved(model, findings, float(header["tol"]), summary, source)


def _probabilities(values: np.ndarray) -> np.ndarray:
    _require(((values >= 0) & (values <= 1)).all(), "a probability is out of range")
    return values


def _parse_marginals(
    archive: zipfile.ZipFile, header: Any, model: Model, set_probabilities: list[np.ndarray]
) -> Marginals:
    n = len(model.names)
    marginals = Marginals(
        log_total=float(header["log_total"]),
        error=float(header["error"]),
        set_probabilities=set_probabilities,
        groups=groups_of([masks for masks, _ in model.families], model.order_modular),
        group_totals=[Total(*map(float, total)) for total in header["group_totals"]],
        ancestors=None
        if model.order_modular
        else _array(archive, "ancestors", np.float64).reshape(n, n),
    )
    _require(len(marginals.groups) == len(marginals.group_totals), "its totals do not match")
    _require(math.isfinite(marginals.log_total), "its total is not finite")
    return marginals


def _parse_sampled(
    archive: zipfile.ZipFile, header: Any, model: Model, set_probabilities: list[np.ndarray]
) -> Sampled:
    arrays: dict[str, Any] = {
        name: _array(archive, f"sampled_{name}", dtype)
        for name, dtype in _SAMPLED_ARRAYS.items()
        if f"sampled_{name}.npy" in archive.namelist()
    }
    found = Sampled(
        set_probabilities,
        converged=header["converged"] is True,
        n_burn_in=int(header["n_burn_in"]),
        **arrays,
    )
    n, dags = len(model.names), np.vstack([found.draws, found.best_dag])
    _require(len(found.draws) and found.is_sampled.shape == dags.shape[1:] == (n,), "no draws")
    lengths = list(map(len, set_probabilities))
    _require(((dags >= 0) & (dags < lengths)).all(), "a draw is out of range")
    priors = [] if found.prior_edges is None else [found.prior_edges]
    for matrix in found.standard_errors, *found.chain_edges, *priors:
        _require(_probabilities(matrix).shape == (n, n), "a matrix has a wrong shape")
    _require(found.log_scores.shape[:-1] == (len(found.chain_edges),), "its chains do not match")
    return found
