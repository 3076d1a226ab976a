"""Public data sets and an independent solver's answers, kept beside the checkout."""

import json
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_path(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def reference_answer(name):
    return json.loads(shared_path(f"reference/{name}.json").read_text())
