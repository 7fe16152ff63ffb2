"""Running sums, in memory that does not grow with the number of trajectories."""

from dataclasses import replace

import numpy as np

from symqu.operators import RealArray
from symqu.results.record import Stratum, Trajectory
from symqu.trajectories.jobs import Job
from symqu.unravelings.evolution import Assignment
from symqu.unravelings.method import Batch


class RunningSums:
    """A stratum that goes on from `start`. Jobs are added in the order of the schedule, always."""

    def __init__(self, start: Stratum, slots: int, times: RealArray) -> None:
        self._start, self._times, self._paths = start, times, list(start.paths)
        self.counts = np.zeros(slots, np.int64)
        self.sums = np.zeros((slots, *start.sums.shape[1:]), complex)
        self.counts[: len(start.counts)], self.sums[: len(start.counts)] = start.counts, start.sums
        self.jumped, self._weights = start.jumped, start.weights
        self._reversal, self._states = start.first_reverse_jump, start.distinct_states

    def add(self, job: Job, batch: Batch) -> None:
        if batch.weights is not None or self._weights is not None:
            earlier = self.counts.sum() if self._weights is None else self._weights
            self._weights = np.add(earlier, job.size if batch.weights is None else batch.weights)
        self.counts[job.slot] += job.size
        self.sums[job.slot] += batch.sums
        if batch.jumped is not None:
            self.jumped = batch.jumped + (0 if self.jumped is None else self.jumped)
        if (time := batch.first_reverse_jump) is not None:
            self._reversal = float(time if self._reversal is None else min(time, self._reversal))
        if batch.distinct_states is not None:
            self._states = max(int(batch.distinct_states), self._states or 0)
        for path in batch.paths:
            bras = path.kets if path.bras is None else path.bras
            course = path.kets, bras, path.weights, path.jump_times, path.jump_channels
            self._paths.append(Trajectory(self._start.branch, self._times, *course))

    def stratum(self, assignment: Assignment) -> Stratum:
        filled = np.count_nonzero(self.counts)
        return replace(
            self._start,
            counts=self.counts[:filled],
            sums=self.sums[:filled],
            choice=assignment.choice,
            jumped=self.jumped,
            weights=self._weights,
            first_reverse_jump=self._reversal,
            distinct_states=self._states,
            paths=tuple(self._paths),
        )
