"""The files that release 0.2.0 wrote open whole, and answer as they did there."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import bnexact as bn
from tests.release import saved

FOLDER = Path(__file__).parents[1] / "fixtures" / "saved-by-0.2.0"
SAID = json.loads((FOLDER / "answers.json").read_text())
JOBS = saved.jobs()


@pytest.mark.parametrize("name", JOBS)
def test_a_saved_result_answers_as_it_did_and_can_be_saved_again(name, tmp_path):
    compute, rows, _ = JOBS[name]
    bn.load(FOLDER / f"{name}.npz").save(tmp_path / "again.npz")
    for path in FOLDER / f"{name}.npz", tmp_path / "again.npz":
        result = bn.load(path, **rows)
        assert isinstance(result, bn.Estimate if compute is bn.estimate else bn.Posterior)
        assert result.variables == tuple(rows["data"].columns)
        for question, found in saved.answers(result).items():
            expected = SAID[name]["answers"][question]
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9, err_msg=question)


@pytest.mark.parametrize("name", JOBS)
def test_a_saved_result_takes_its_own_rows_again_and_no_others(name):
    _, rows, _ = JOBS[name]
    result = bn.load(FOLDER / f"{name}.npz", **rows)
    effect = result.effect("c", "d", size=200, rng=0)
    if "mixed" in name:  # a later release may fit these effects in another way
        assert effect.mean == pytest.approx(SAID[name]["effect"], rel=0.5)
    else:
        assert effect.mean == pytest.approx(SAID[name]["effect"], abs=0.08)
    other = rows["data"].assign(c=np.roll(rows["data"]["c"], 1))
    with pytest.raises(ValueError, match="not the table"):
        bn.load(FOLDER / f"{name}.npz", **(rows | {"data": other}))


@pytest.mark.parametrize("lacking", ["", "part0-*R-0.npz"])
def test_a_checkpoint_resumes_without_repeating_what_it_holds(tmp_path, lacking):
    kept = shutil.copytree(FOLDER / "checkpoint", tmp_path / "kept")
    if lacking:
        [path] = kept.glob(lacking)
        path.unlink()
    written = {path: path.stat().st_mtime_ns for path in kept.iterdir()}
    post = bn.posterior(bn.LocalScores.from_dict(saved.flat_scores()), checkpoint=kept)
    np.testing.assert_allclose(post.edges, SAID["checkpoint"]["edges"], rtol=0, atol=1e-10)
    assert post.log_total == pytest.approx(SAID["checkpoint"]["log_total"], abs=1e-9)
    assert {path: path.stat().st_mtime_ns for path in written} == written
    assert len(list(kept.iterdir())) == len(written) + bool(lacking)
