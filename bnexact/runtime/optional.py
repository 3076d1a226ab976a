"""Imports of the packages that only an extra installs."""

from importlib import import_module
from typing import Any


def require(module: str, *, extra: str, purpose: str) -> Any:
    """Import ``module``, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which bnexact's '{extra}' extra "
            f'installs: run pip install ".[{extra}]" in the bnexact checkout.'
        ) from error
