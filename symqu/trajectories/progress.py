"""A progress bar that costs nothing until a run has lasted long enough to need one."""

import time
from typing import Any

_DELAY = 0.5


class Progress:
    def __init__(self, shown: bool) -> None:
        self._due = None if shown else float("inf")
        self._bar: Any = None
        self._pilot = False

    def show(self, done: int, total: int, pilot: bool) -> None:
        if pilot != self._pilot:
            self.close()
            self._bar, self._pilot = None, pilot
        if self._bar is not None:
            self._bar.total = total
            self._bar.update(done - self._bar.n)
        elif self._due is None:
            self._due = time.monotonic() + _DELAY
        elif time.monotonic() >= self._due:
            from tqdm import tqdm

            style = {"desc": "pilot", "leave": False} if pilot else {}
            self._bar = tqdm(
                total=total, initial=done, unit=" trajectories", unit_scale=True, **style
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
