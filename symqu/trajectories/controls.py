"""What watches over a run from its first table to its last check."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass

from symqu.errors import LimitError
from symqu.progress import Progress, Stopped, watching
from symqu.trajectories.checkpoint import Checkpoint
from symqu.trajectories.execution import Stop


@dataclass(frozen=True)
class Controls:
    """Where it runs and when it stops, which changes no bit of a finished result."""

    workers: int
    executor: Executor | None
    stop: Stop
    progress: Progress
    checkpoint: Checkpoint | None

    def during(self, stage: str, impatient: bool) -> AbstractContextManager[None]:
        """Show a stage, and end it once the run is overdue; if `impatient`, at once on Ctrl-C."""

        def watch() -> None:
            self.progress.tick(stage)
            if self.stop.overdue() or (impatient and self.stop.interrupted):
                raise Stopped(stage)

        return watching(watch)

    @contextmanager
    def supervised(self) -> Iterator[None]:
        """Show progress, and explain a stop that comes before there is anything to return."""
        try:
            with closing(self.progress), self.during("preparing", impatient=True):
                yield
        except Stopped as stage:
            if self.stop.interrupted:
                raise KeyboardInterrupt from None
            raise LimitError(
                f"timeout = {self.stop.timeout:g} s has passed while the run was still {stage}, so "
                "there is no result. Allow more time, or shorten tlist"
                + ", and see that the executor has free workers" * (self.executor is not None)
                + "."
            ) from None
