"""The file of a saved result: a NumPy ``.npz`` archive with no pickled object in it.

Format 1 has a JSON header (UTF-8 bytes) and, with all children's parent sets end to end:
``sets`` (rows of 64-bit words, least significant first), ``log_priors``, ``log_scores`` and, for
the sets of non-zero weight, ``probabilities``. ``ancestors`` holds the paths inside each group.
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
from bnexact.inference.sums import Marginals
from bnexact.runtime.files import atomic_write
from bnexact.scores.local import LocalScores
from bnexact.structure import bitsets

FORMAT_VERSION = 1
_KIND = "bnexact posterior"


class Saved(NamedTuple):
    model: Model
    marginals: Marginals
    tol: float
    summary: dict[str, str]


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
    model, marginals = saved.model, saved.marginals
    header = {
        "kind": _KIND,
        "format": FORMAT_VERSION,
        "variables": [_encode(label) for label in model.names.labels],
        "set_counts": [len(masks) for masks in model.parent_sets],
        "order_modular": model.order_modular,
        "tol": saved.tol,
        "summary": saved.summary,
        "log_total": marginals.log_total,
        "error": marginals.error,
        "group_totals": [astuple(total) for total in marginals.group_totals],
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "sets": bitsets.words(np.concatenate(model.parent_sets), len(model.names)),
        "log_priors": np.concatenate(model.log_priors),
        "log_scores": np.concatenate(model.log_scores),
        "probabilities": np.concatenate(marginals.set_probabilities),
    }
    if marginals.ancestors is not None:
        arrays["ancestors"] = marginals.ancestors
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def read(path: str | os.PathLike[str]) -> Saved:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _parse(archive)
        except _NewerFormatError as error:
            raise ValueError(f"{os.fspath(path)} {error}") from None
        except MemoryError:
            raise
        except Exception as error:  # damage surfaces as any of a dozen types
            raise ValueError(
                f"{os.fspath(path)} is damaged, or was not written by Posterior.save ({error}). "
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
    _require(header["kind"] == _KIND, "it is another kind of file")
    if header["format"] != FORMAT_VERSION:
        raise _NewerFormatError(
            f"has format {header['format']}, and this bnexact reads format {FORMAT_VERSION}. "
            "Upgrade bnexact."
        )
    labels, counts = [_decode(label) for label in header["variables"]], header["set_counts"]
    words: np.ndarray = _array(archive, "sets", np.uint64).T.astype(bitsets.mask_dtype(len(labels)))
    sets = _split(np.asarray(sum(word << 64 * i for i, word in enumerate(words))), counts)
    scores = LocalScores(labels, sets, _split(_array(archive, "log_scores", np.float64), counts))
    log_priors = _array(archive, "log_priors", np.float64)
    _require(np.isfinite(log_priors).all(), "a prior weight is not finite")
    model = Model(
        scores.names, sets, _split(log_priors, counts), scores.values, bool(header["order_modular"])
    )
    model.require_a_dag()

    possible_sets = [masks for masks, _ in model.families]
    probabilities = _array(archive, "probabilities", np.float64)
    _require(((probabilities >= 0) & (probabilities <= 1)).all(), "a probability is out of range")
    marginals = Marginals(
        log_total=float(header["log_total"]),
        error=float(header["error"]),
        set_probabilities=_split(probabilities, list(map(len, possible_sets))),
        groups=groups_of(possible_sets, model.order_modular),
        group_totals=[Total(*map(float, total)) for total in header["group_totals"]],
        ancestors=None
        if model.order_modular
        else _array(archive, "ancestors", np.float64).reshape(len(labels), len(labels)),
    )
    _require(len(marginals.groups) == len(marginals.group_totals), "its totals do not match")
    _require(math.isfinite(marginals.log_total), "its total is not finite")
    summary = {str(name): str(value) for name, value in header["summary"].items()}
    return Saved(model, marginals, float(header["tol"]), summary)
