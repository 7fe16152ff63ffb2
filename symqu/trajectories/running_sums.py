"""Running sums, in memory that does not grow with the number of trajectories."""

from collections.abc import Sequence

import numpy as np

from symqu.operators import RealArray
from symqu.results.record import IntArray, Stratum, Trajectory
from symqu.trajectories.choosing import Assignment
from symqu.trajectories.jobs import Job
from symqu.trajectories.planning import Plan
from symqu.unravelings.method import Batch


class RunningSums:
    """One stratum in the making. Jobs are added in the order of the schedule, always."""

    def __init__(self, plan: Plan, index: int, times: RealArray, slots: int, shape: Sequence[int]):
        self._plan, self._index, self._times = plan, index, times
        self._branch = plan.branch_of(index)
        self.counts = np.zeros(slots, np.int64)
        self.sums = np.zeros((slots, *shape), complex)
        self.jumped: IntArray | None = None
        self.weights: RealArray | None = None
        self.first_reverse_jump: float | None = None
        self.distinct_states: int | None = None
        self.paths: list[Trajectory] = []

    def add(self, job: Job, batch: Batch) -> None:
        if batch.weights is not None:
            earlier = int(self.counts.sum()) if self.weights is None else self.weights
            self.weights = earlier + batch.weights
        elif self.weights is not None:
            self.weights = self.weights + job.size
        self.counts[job.slot] += job.size
        self.sums[job.slot] += batch.sums
        if batch.jumped is not None:
            self.jumped = batch.jumped + (0 if self.jumped is None else self.jumped)
        if (time := batch.first_reverse_jump) is not None:
            known = self.first_reverse_jump
            self.first_reverse_jump = float(time if known is None else min(time, known))
        if batch.distinct_states is not None:
            self.distinct_states = max(int(batch.distinct_states), self.distinct_states or 0)
        self.paths += [
            Trajectory(
                self._branch,
                self._times,
                path.kets,
                path.kets if path.bras is None else path.bras,
                path.weights,
                path.jump_times,
                path.jump_channels,
            )
            for path in batch.paths
        ]

    def stratum(self, assignment: Assignment) -> Stratum:
        filled = np.count_nonzero(self.counts)
        return Stratum(
            counts=self.counts[:filled],
            sums=self.sums[:filled],
            bias=assignment.tol,
            exact=assignment.exact,
            group=self._plan.owners[self._index],
            branch=self._branch,
            choice=assignment.choice,
            ket=self._plan.kets[self._index],
            jumped=self.jumped,
            weights=self.weights,
            first_reverse_jump=self.first_reverse_jump,
            distinct_states=self.distinct_states,
            paths=tuple(self.paths),
        )

    def restore(self, stratum: Stratum) -> None:
        self.counts[: len(stratum.counts)] = stratum.counts
        self.sums[: len(stratum.counts)] = stratum.sums
        self.jumped, self.weights = stratum.jumped, stratum.weights
        self.first_reverse_jump = stratum.first_reverse_jump
        self.distinct_states = stratum.distinct_states
        self.paths = list(stratum.paths)
