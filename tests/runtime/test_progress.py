"""When the bar shows, what it says, and that it never fails a job."""

import io
import sys
import threading
from types import SimpleNamespace

import pytest

import bnexact as bn
from bnexact.runtime import progress as progress_bar


@pytest.mark.parametrize(
    ("is_terminal", "quiet_seconds", "progress", "is_shown"),
    [
        (True, 0, None, True),
        (True, 99, None, False),
        (False, 0, None, False),
        (False, 99, True, True),
        (True, 0, False, False),
    ],
)
def test_when_the_bar_shows(monkeypatch, capsys, is_terminal, quiet_seconds, progress, is_shown):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress_bar, "QUIET_SECONDS", quiet_seconds)
    bn.posterior(bn.examples.synthetic(15, 30), max_parents=2, progress=progress)
    assert ("left" in screen.getvalue()) == bool(screen.getvalue()) == is_shown
    assert not progress or "summing: 100%" in screen.getvalue()
    assert not capsys.readouterr().out


def test_the_note_follows_the_bar_and_no_thread_stays(capsys):
    before = set(threading.enumerate())
    with progress_bar.Meter(True) as meter:
        meter.note = "error 0.05"
        meter.begin("sampling", 10)
        meter.note = "error 0.01"
    lines = capsys.readouterr().err.splitlines()
    assert any(line.endswith("left, error 0.05") for line in lines)
    assert lines[-1].rstrip().endswith("left, error 0.01")
    assert set(threading.enumerate()) <= before


def closed_stream():
    stream = io.StringIO()
    stream.close()
    return stream


def broken_pipe(*_):
    raise BrokenPipeError


STREAMS = {
    "none": lambda: None,
    "closed": closed_stream,
    "bytes": io.BytesIO,
    "no isatty": lambda: SimpleNamespace(write=len, flush=lambda: None),
    "no flush": lambda: SimpleNamespace(write=len, isatty=lambda: True),
    "broken": lambda: SimpleNamespace(write=broken_pipe, flush=broken_pipe, isatty=lambda: True),
}


@pytest.mark.parametrize("progress", [None, True])
@pytest.mark.parametrize("stream", STREAMS)
def test_any_standard_error_will_do(monkeypatch, stream, progress):
    monkeypatch.setattr(progress_bar, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", STREAMS[stream]())
    post = bn.posterior({"a": [0], "b": [0]}, progress=progress)
    assert post.edges.loc["a", "b"] == pytest.approx(1 / 3)


def test_a_stream_that_can_only_write_gets_the_bar(monkeypatch):
    written = []
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=written.append))
    with progress_bar.Meter(True) as meter:
        meter.begin("summing", 2)
        meter.advance(1)
    assert "summing:  50%" in "".join(written)
