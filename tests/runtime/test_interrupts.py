"""Ctrl-C stops a job wherever it lands."""

import signal
import subprocess
import sys
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

import bnexact as bn
from bnexact.runtime.team import Team

pytestmark = pytest.mark.usefixtures("ctrl_c")

TABLE = bn.examples.synthetic(15, 30)

INTERRUPTED = """
import threading, bnexact as bn
try:
    bn.posterior(bn.examples.synthetic(23, 20), max_parents=2, tol=0, n_threads=2, progress=True)
except KeyboardInterrupt:
    workers = [thread for thread in threading.enumerate() if "bnexact" in thread.name]
    print("stopped", len(workers), bn.posterior({"a": [0], "b": [0]}).edges.iloc[0, 1].round(2))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_leaves_the_interpreter_usable():
    with subprocess.Popen(
        [
            sys.executable,
            "-c",
            f"import signal; signal.signal(2, signal.default_int_handler){INTERRUPTED}",
        ],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as child:
        assert any("summing" in line for line in child.stderr)
        time.sleep(0.3)
        child.send_signal(signal.SIGINT)
        assert child.communicate()[0] == "stopped 0 0.33\n"


class PressesWhenFreed:
    def __init__(self, press):
        self.press = press

    def __del__(self):
        self.press()


def prior_that_first_calls(action):
    waiting = [action]

    def log_weight(child, parents):
        while waiting:
            waiting.pop()()
        return 0.0

    return bn.CustomPrior(log_weight)


def test_a_finalizer_does_not_swallow_it(ctrl_c, tmp_path):
    prior = prior_that_first_calls(lambda: PressesWhenFreed(ctrl_c))
    with pytest.raises(KeyboardInterrupt):
        bn.posterior(TABLE, max_parents=1, prior=prior, checkpoint=tmp_path)
    assert not list(tmp_path.glob("*-R-*"))


def test_one_that_python_drops_is_raised_again(ctrl_c, monkeypatch):
    def press_in_a_callback():
        doomed = set()
        reference = weakref.ref(doomed, lambda _: ctrl_c())
        del doomed
        assert reference() is None

    dropped = []
    monkeypatch.setattr(sys, "unraisablehook", lambda report: dropped.append(report.exc_type))
    with pytest.raises(KeyboardInterrupt):
        bn.posterior(TABLE, max_parents=1, prior=prior_that_first_calls(press_in_a_callback))
    assert dropped == [KeyboardInterrupt]


def test_one_in_the_last_moment_is_raised(ctrl_c, monkeypatch):
    leave = Team.__exit__

    def leave_and_press(*arguments):
        leave(*arguments)
        PressesWhenFreed(ctrl_c)

    monkeypatch.setattr(Team, "__exit__", leave_and_press)
    with pytest.raises(KeyboardInterrupt):
        bn.local_scores(TABLE, max_parents=1)


@pytest.mark.parametrize("after_a_held_one", [False, True])
def test_it_stops_the_users_own_code_at_once(ctrl_c, after_a_held_one):
    def press():
        if after_a_held_one:
            PressesWhenFreed(ctrl_c)
        ctrl_c()
        went_on.append(True)

    went_on = []
    with pytest.raises(KeyboardInterrupt):
        bn.posterior(TABLE, max_parents=1, prior=prior_that_first_calls(press))
    assert not went_on
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_programs_own_handler_decides(ctrl_c):
    heard = []
    for handler in (lambda number, _: heard.append(number), signal.SIG_IGN):
        signal.signal(signal.SIGINT, handler)
        bn.posterior(TABLE, max_parents=1, prior=prior_that_first_calls(ctrl_c))
        assert signal.getsignal(signal.SIGINT) is handler
    assert heard == [signal.SIGINT]


def test_a_job_runs_outside_the_main_thread():
    with ThreadPoolExecutor(1) as pool:
        post = pool.submit(bn.posterior, TABLE, max_parents=1).result()
    assert post.edges.equals(bn.posterior(TABLE, max_parents=1).edges)
