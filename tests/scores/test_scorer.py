"""A coded table, and scoring it a child at a time."""

import json

import numpy as np
import pandas as pd
import pytest

import bnexact as bn
from bnexact.coding.sample import make_sample
from bnexact.runtime.team import Team
from bnexact.scores import scorer
from bnexact.scores.description import describe_score, rebuild_score
from bnexact.scores.mixed import Mixed
from bnexact.structure import bitsets

GAPPY = pd.DataFrame(
    {
        "size": ["small", "large", None, "medium", None],
        "doses": [2, None, 1, 2, None],
        "mass": [1.5, 9.0, 2.5, None, None],
    }
)


def encoded(table, score, interventions=None, counts=None):
    return score._encode(make_sample(table, interventions, counts))


@pytest.mark.parametrize("score", [bn.BDeu(), bn.K2(), bn.BGe(), Mixed(continuous=[0, 3, 5])])
@pytest.mark.parametrize(("n", "max_parents", "room"), [(7, 6, 30), (7, 3, 999), (67, 1, 9999)])
def test_one_child_agrees_with_all_children(score, n, max_parents, room, monkeypatch):
    monkeypatch.setattr(scorer, "_MOST_REMEMBERED", room)
    monkeypatch.setattr(scorer, "_TOO_SMALL_TO_SHARE", 2000)
    rng = np.random.default_rng(n)
    table = pd.DataFrame(rng.integers(0, rng.integers(1, 9, n), (25, n)))
    coded = encoded(table, score, {2: rng.random(25) < 0.5, 4: np.ones(25)}, rng.integers(0, 3, 25))
    words = [bitsets.subsets(set(range(n)) - {child}, max_parents, n) for child in range(n)]
    lists = list(map(bitsets.from_words, words))
    with Team(2) as team:
        expected, bound = score._bind(coded).all_children(lists, team), score._bind(coded)
        for child in [*rng.permutation(n), 0]:
            found = bound.one_child(child, words[child], team)
            assert np.abs(found - expected[child]).max() < 1e-10
    assert not expected[4].any() and expected[0].all()


def test_types_levels_and_scales_come_from_the_observed_cells():
    coded = encoded(GAPPY, Mixed())
    assert coded.n_rows == 4 and coded.has_gaps
    assert coded.missing.tolist() == GAPPY.head(4).isna().to_numpy().T.tolist()
    sizes, doses, _ = coded.levels
    assert [sizes.names[code] for code in sizes.order] == ["large", "medium", "small"]
    assert repr(doses.names) == "[1, 2]"
    assert coded.values[2, :3] == pytest.approx([-1, 1, 0])
    assert coded.scales[2].to_units(np.array([-9, -1, 0.5])) == pytest.approx([1.5, 1.5, 5.75])
    with pytest.raises(ValueError, match="gaps"):
        Mixed()._bind(coded)


def test_a_column_with_no_observed_cell_is_refused():
    with pytest.raises(ValueError, match="'void' have no observed cell"):
        encoded(GAPPY.assign(void=np.nan), Mixed())
    with pytest.raises(ValueError, match="'size', 'doses', 'mass' have no observed cell"):
        encoded(GAPPY, Mixed(), counts=[0, 0, 0, 0, 1])


def test_the_digest_tells_tables_apart():
    same = encoded(GAPPY, Mixed()).digest
    assert encoded(GAPPY.convert_dtypes(), Mixed()).digest == same
    others = [
        encoded(GAPPY.assign(mass=GAPPY["mass"] * 2), Mixed()),  # with the same ranks
        encoded(GAPPY.assign(doses=[2, None, 2, 1, None]), Mixed()),
        encoded(GAPPY.replace("small", "tiny"), Mixed()),
        encoded(GAPPY, Mixed(), counts=[2, 1, 1, 1, 1]),
        encoded(GAPPY, Mixed(), {"size": [1, 0, 0, 0, 0]}),
    ]
    assert len({same, *(other.digest for other in others)}) == 6


@pytest.mark.parametrize(
    "score",
    [
        bn.K2(),
        bn.BDeu(np.int64(3)),
        bn.BGe(),
        bn.BGe(2, 9, {("a", 1): 0.5, 7: 1}, True),
        Mixed(2, ("a", 1), 7, "standardize"),
    ],
)
def test_a_described_score_is_rebuilt(score):
    table = {("a", 1): [0, 1, 3, 1], 7: [1, 0, 0, 2]}
    description = json.loads(json.dumps(describe_score(score, list(table)), allow_nan=False))
    scores = bn.local_scores(table, score=rebuild_score(description, list(table)))
    assert scores.to_dict() == bn.local_scores(table, score=score).to_dict()
    for damaged in (description | {"name": "eval"}, description | {"ess": "1"}, None):
        with pytest.raises(ValueError, match="malformed"):
            rebuild_score(damaged, list(table))
