"""A program written against a release keeps working, and gets the same numbers."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.release import surface

RELEASED = json.loads((Path(__file__).parents[1] / "fixtures" / "release-0.1.0.json").read_text())


def takes_the_same_calls(old, new):
    """Positions, kinds and defaults are kept, and whatever was added is optional."""
    positional = [each for each in old if each[1].startswith("POSITIONAL")]
    added = [each for each in new if each not in old]
    return (
        new[: len(positional)] == positional
        and all(each in new for each in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


def test_the_comparison_notices_a_break():
    x, y = ["x", "POSITIONAL_OR_KEYWORD", None], ["y", "POSITIONAL_OR_KEYWORD", "1"]
    assert takes_the_same_calls([x], [x, y])
    for broken in ([x], [y, x], [x, [*y[:2], "2"]], [x, y, ["z", "KEYWORD_ONLY", None]]):
        assert not takes_the_same_calls([x, y], broken)


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_released_name_takes_the_same_calls(path):
    old, new = RELEASED["names"][path], surface.describe(surface.look_up(path))
    assert takes_the_same_calls(old.get("parameters", []), new.get("parameters", []))
    assert set(old.get("bases", [])) <= set(new.get("bases", []))
    for name, parameters in old.get("members", {}).items():
        now = new["members"][name]
        assert now is None if parameters is None else takes_the_same_calls(parameters, now), name


def test_released_flags_mean_the_same():
    flags = surface.flags()
    for flag, old in RELEASED["flags"].items():
        assert (flags[flag]["nargs"], flags[flag]["default"]) == (old["nargs"], old["default"]), (
            flag
        )
        assert set(old["choices"] or ()) <= set(flags[flag]["choices"] or ()), flag


@pytest.mark.parametrize("name", RELEASED["answers"])
def test_released_answers_stand(name):
    found = surface.answer(*surface.jobs()[name])
    np.testing.assert_allclose(found, RELEASED["answers"][name], rtol=0, atol=1e-9)
