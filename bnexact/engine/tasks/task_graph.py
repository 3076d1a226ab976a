"""A job's named tasks: submitted to a runner, or fetched from a checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bnexact.engine.tasks.checkpoint import Checkpoint, restore, run_and_store, run_unless_stored
from bnexact.engine.tasks.runner import Arrays, Handle, Runner, pick
from bnexact.engine.tasks.slices import Layout

Task = Callable[..., Arrays]
Arguments = Callable[[], tuple[Any, ...]]  # called only if the task must run: it may submit others


@dataclass(frozen=True)
class Graph:
    runner: Runner
    layout: Layout
    stored: Checkpoint | None = None

    def task(self, name: str, effort: float, task: Task, arguments: Arguments) -> Handle:
        """A task whose result a checkpoint keeps."""
        if self.stored is None:
            return self.runner.submit(task, *arguments(), effort=effort)
        if self.stored.load(name) is not None:
            return self.runner.submit(restore, self.stored, name, effort, effort=effort)
        return self.runner.submit(
            run_and_store, self.stored, name, task, *arguments(), effort=effort
        )

    def feeder(self, consumer: str, effort: float, task: Task, arguments: Arguments) -> Handle:
        """A task whose result only feeds the task named ``consumer``, and is not kept."""
        if self.stored is None:
            return self.runner.submit(task, *arguments(), effort=effort)
        return self.runner.submit(
            run_unless_stored, self.stored, consumer, task, *arguments(), effort=effort
        )

    def fetch(self, handle: Handle, *path: str | int) -> Any:
        return self.runner.gather([self.runner.submit(pick, handle, *path)])[0]
