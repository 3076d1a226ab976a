"""BLAS has one thread wherever a job works, and the job leaves the process as it found it."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController

from bnexact.runtime import blas
from bnexact.runtime.team import Team


class PerThreadLibrary(threading.local):
    """Behaves as MKL does."""

    user_api, internal_api, prefix, filepath, num_threads = "blas", "mkl", "mkl", "mkl", 3

    def set_num_threads(self, n_threads):
        self.num_threads = n_threads

    def info(self, **_):
        return {"user_api": self.user_api, "num_threads": self.num_threads}


@pytest.fixture(params=["installed", "per thread"])
def limits(request, monkeypatch):
    """A function that gives the limits that the calling thread sees. They begin at 3."""
    controller = ThreadpoolController().select(user_api=[])
    if request.param == "installed":
        controller.lib_controllers = blas._libraries(per_thread=False)
        if not controller.lib_controllers:
            pytest.skip("the installed BLAS has no process-wide limit")
    else:
        controller.lib_controllers = [PerThreadLibrary()]
    monkeypatch.setattr(blas, "_controller", lambda: controller)
    found = {library: library.num_threads for library in controller.lib_controllers}
    for library in found:
        blas._set(library, 3)
    yield lambda: {library.num_threads for library in found}
    for library, n_threads in found.items():
        blas._set(library, n_threads)


def seen_by(team, limits, brief=False):
    seen = set()
    team.run(lambda *_: seen.update(limits()), range(4), brief=brief)
    return seen


def job(limits, size=2, brief=False):
    with Team(size) as team:
        return seen_by(team, limits, brief)


@pytest.mark.parametrize(("size", "brief"), [(0, False), (1, True), (2, True), (2, False)])
def test_every_working_thread_is_limited(limits, size, brief):
    assert job(limits, size, brief) == {1}
    assert limits() == {3}


def test_a_job_that_fails_lifts_the_limit(limits):
    with pytest.raises(ZeroDivisionError):
        job(lambda: 1 / 0)
    assert limits() == {3}


def test_other_threads_can_set_limits_afterwards(limits):
    def users_own():
        with blas._controller().limit(limits=2):
            return limits()

    job(limits)
    with ThreadPoolExecutor(1) as other:
        assert other.submit(users_own).result() == {2}
        assert other.submit(job, limits).result() == {1}
    assert limits() == {3}


def test_the_programs_own_limit_stands(limits):
    with blas._controller().limit(limits=2):
        assert job(limits) == {1}
        assert limits() == {2}
    assert limits() == {3}


def test_the_first_of_two_overlapping_jobs_may_end_first(limits):
    with ThreadPoolExecutor(1) as other:
        with Team() as first:
            assert seen_by(first, limits) == {1}
            second = other.submit(Team().__enter__).result()
            assert other.submit(seen_by, second, limits).result() == {1}
        assert other.submit(seen_by, second, limits).result() == {1}
        other.submit(second.__exit__, None).result()
        assert limits() == other.submit(limits).result() == {3}
