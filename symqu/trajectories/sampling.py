"""One run: a pilot that is thrown away, then trajectories whose number it has fixed.

Since the pilot enters no average, spending by what it measured biases none.
"""

import math
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from symqu.errors import SymquError
from symqu.numeric.problem import Problem
from symqu.operators import ComplexArray, RealArray, dagger
from symqu.results import statistics
from symqu.results.record import Record, rotate
from symqu.trajectories import allocation
from symqu.trajectories.checkpoint import Checkpoint, Position
from symqu.trajectories.choosing import Assignment, try_out
from symqu.trajectories.execution import Runner, Stop
from symqu.trajectories.options import Options
from symqu.trajectories.planning import Plan
from symqu.trajectories.progress import Progress
from symqu.trajectories.tally import Tally
from symqu.trajectories.work import Workload, locating, schedule

_BATCHES = 64  # a standard error is then known to 9%
_TARGET_BATCHES = 128
_PILOT_BATCHES = 8
_HEADROOM = 1.4  # on the trajectories that a target needs, as two noisy variances must agree


@dataclass(frozen=True)
class Task:
    """What is to be computed."""

    problem: Problem
    plan: Plan
    options: Options
    observables: ComplexArray | None
    seed: int

    @property
    def shape(self) -> tuple[int, ...]:
        return sums_shape(self.problem, self.observables)

    @property
    def relative_target(self) -> float | None:
        """target_tol, as a share of the largest value that the quantities can take."""
        if self.options.target_tol is None:
            return None
        norm = (
            1.0 if self.observables is None else np.linalg.norm(self.observables, 2, (1, 2)).max()
        )
        return self.options.target_tol / (self.plan.trace_norm * float(norm or 1))


@dataclass(frozen=True)
class Controls:
    """Where it runs and when it stops, which changes no bit of a finished result."""

    workers: int
    executor: Executor | None
    stop: Stop
    progress: Progress
    checkpoint: Checkpoint | None


def sums_shape(problem: Problem, observables: ComplexArray | None) -> tuple[int, ...]:
    kept = (problem.dim, problem.dim) if observables is None else (len(observables),)
    return (len(problem.times), *kept)


class Run:
    def __init__(
        self, task: Task, assignments: list[Assignment], controls: Controls, position: Position
    ) -> None:
        self._task, self._controls, self._position = task, controls, position
        self._assignments = assignments
        self._of_strata = [assignments[owner] for owner in task.plan.owners]
        self._noisy = np.array([not assignment.exact for assignment in self._of_strata])
        allocation.require_enough(task.options.ntraj, self._noisy)
        self._workload = _workload(task, self._of_strata)
        self._runner = Runner(self._workload, controls.workers, controls.executor)
        self._tallies: list[Tally] = []
        self.stopped_by: str | None = None
        self.broken = False  # the executor was

    def sample(self) -> Record:
        """The record, with its sums still in the picture of the generators."""
        position, checkpoint = self._position, self._controls.checkpoint
        resumed = bool(position.stages)
        if not resumed:
            position.stages.append(self._first_stage())
            wanted = _BATCHES if self._task.options.target_tol is None else _TARGET_BATCHES
            position.slots = allocation.batches(position.stages[0], wanted, self._task.shape)
        self._tallies = self._empty(position.slots)
        if resumed and checkpoint is not None and checkpoint.record is not None:
            for tally, stratum in zip(self._tallies, checkpoint.record.strata, strict=True):
                tally.restore(stratum)
        self._advance()
        while self.stopped_by is None and (more := self._top_up()):
            position.stages.append(more)
            position.done = 0
            self._advance()
        self._save(partial=self.stopped_by is not None)
        return self._record(self._tallies, partial=self.stopped_by is not None)

    def largest_error(self) -> float:
        """Of the quantities that target_tol speaks of."""
        found = statistics.estimate(self._record(self._tallies), self._read)
        return math.sqrt(self._combined(found.variance).max())

    def _first_stage(self) -> list[int]:
        ntraj, noisy = self._task.options.ntraj, self._noisy
        importance, strata = self._task.plan.importance, int(noisy.sum())
        target = self._task.relative_target
        if target is not None and strata and ntraj >= 256 * strata:
            return self._for_target(target)
        if strata < 2 or ntraj < 400 * strata:
            return allocation.allocate(ntraj, importance, noisy)
        counts = np.where(noisy, min(max(ntraj // (20 * strata), 32), 512), 1).tolist()
        slots = np.minimum(allocation.batches(counts, 0, self._task.shape), _PILOT_BATCHES)
        variances = self._pilot(counts, slots.tolist())[0]
        return allocation.allocate(ntraj, self._shares(variances), noisy)

    def _for_target(self, relative: float) -> list[int]:
        """Stein's two stages: the pilot fixes the number, so the average cannot choose its end."""
        task, noisy = self._task, self._noisy
        least = 64 * len(noisy)
        size = max(min(max(math.ceil(3 / relative), 1024), 100_000, task.options.ntraj // 4), least)
        counts = allocation.allocate(size, task.plan.importance, noisy)
        variances, jumps = self._pilot(
            counts, allocation.batches(counts, _TARGET_BATCHES, task.shape)
        )
        shares = self._shares(variances)
        unit = sum(
            task.plan.coefficients[s] ** 2 * variances[s] / shares[s] for s in noisy.nonzero()[0]
        )
        needed = _HEADROOM * np.max(unit) / (task.options.target_tol or 1) ** 2
        # What n trajectories have not seen can still shift the mean by about 3/n, so a spread of
        # zero must not end the run.
        wanted = max((10 if jumps else 100) / relative, least, np.nan_to_num(needed, nan=np.inf))
        return allocation.allocate(math.ceil(min(wanted, task.options.ntraj)), shares, noisy)

    def _top_up(self) -> list[int] | None:
        """More trajectories, in the rare case that the pilot promised too much."""
        options, stages = self._task.options, self._position.stages
        if options.target_tol is None or not self._noisy.any():
            return None
        spent = sum(map(sum, stages))
        excess = (self.largest_error() / options.target_tol) ** 2
        more = min(spent * (1.2 * excess - 1), options.ntraj - spent)
        if not excess > 1 or more < 2 * len(self._noisy):
            return None
        exact = int((~self._noisy).sum())
        counts = allocation.allocate(int(more) + exact, np.array(stages[0], float), self._noisy)
        return (counts * self._noisy).tolist()

    def _pilot(self, counts: list[int], slots: list[int]) -> tuple[list[RealArray], bool]:
        """The variance of one trajectory in each stratum, and whether any has jumped."""
        stop, tallies = self._controls.stop, self._empty(slots)
        jobs = schedule(self._workload, f"{self._task.seed}/pilot", counts, slots, [0] * len(slots))
        with closing(self._runner.run(jobs, sum(counts), lambda: stop.interrupted)) as batches:
            for job, batch in batches:
                tallies[job.stratum].add(job, batch)
                if stop.interrupted:
                    break
        if stop.interrupted:
            raise KeyboardInterrupt
        variances = [
            self._combined(statistics.moments(self._read(tally.sums), tally.counts)[1])
            for tally in tallies
        ]
        noisy = [tally for tally, is_noisy in zip(tallies, self._noisy, strict=True) if is_noisy]
        return variances, any(tally.jumped is None or tally.jumped.any() for tally in noisy)

    def _shares(self, variances: list[RealArray]) -> RealArray:
        sizes: RealArray | float = 1.0
        if (observables := self._task.observables) is not None:
            sizes = np.linalg.norm(observables, axis=(1, 2)) + ~observables.any(axis=(1, 2))
        spread = np.array([np.linalg.norm(np.sqrt(variance) / sizes) for variance in variances])
        return allocation.shares(self._task.plan.importance * self._noisy, spread)

    def _read(self, sums: ComplexArray) -> RealArray:
        """The e_ops; or twice the elements, which for a qubit have the errors of σx, σy and σz."""
        if self._task.observables is not None:
            return statistics.parts(sums)
        rotations = self._task.problem.rotations
        return 2 * statistics.elements(sums if rotations is None else rotate(sums, rotations))

    def _combined(self, variances: RealArray) -> RealArray:
        """Real and imaginary parts together, as in Result.stderr."""
        if self._task.observables is None:
            return variances
        return variances.reshape(len(variances), 2, -1).sum(axis=1)

    def _advance(self) -> None:
        """Work through the last stage, until it is done or the run has to stop."""
        position, stop, tallies = self._position, self._controls.stop, self._tallies
        stage, counts = len(position.stages) - 1, position.stages[-1]
        samples = self._task.options.keep_trajectories if stage == 0 else 0
        keep = allocation.samples(samples, counts, self._task.plan.importance)
        jobs = schedule(self._workload, f"{self._task.seed}/{stage}", counts, position.slots, keep)
        total, done = sum(map(sum, position.stages)), sum(int(t.counts.sum()) for t in tallies)
        # The schedule opens with the jobs that give every stratum an error bar.
        opening = 0 if stage else sum(min(count, 2) for count in counts)
        least = max(opening, position.done + 1)

        def must_stop() -> bool:
            return stop.interrupted or (position.done >= least and stop.reason() is not None)

        rest = islice(jobs, position.done, None)
        try:
            with closing(self._runner.run(rest, total - done, must_stop)) as batches:
                for job, batch in batches:
                    # The batch that straddles a deadline is more likely a slow one: drop it.
                    if must_stop():
                        break
                    tallies[job.stratum].add(job, batch)
                    position.done, done = position.done + 1, done + job.size
                    self._controls.progress.show(done, total)
                    checkpoint = self._controls.checkpoint
                    if checkpoint is not None and position.done >= opening and checkpoint.due:
                        self._save(partial=True)
        except KeyboardInterrupt:
            if stop.interrupted:
                raise  # a second Ctrl-C, which may have cut an addition in two
            stop.interrupted = True  # it reached a worker first
        except (BrokenExecutor, CancelledError) as error:
            if position.done < opening:
                raise SymquError(f"The executor broke down at the start: {error!r}") from error
            self.stopped_by, self.broken = f"a breakdown of its executor ({error!r})", True
        if position.done < opening:
            raise KeyboardInterrupt
        if done < total and self.stopped_by is None:
            self.stopped_by = stop.reason()

    def _empty(self, slots: list[int]) -> list[Tally]:
        task = self._task
        return [Tally(task.plan, s, task.problem.times, n, task.shape) for s, n in enumerate(slots)]

    def _save(self, partial: bool) -> None:
        if self._controls.checkpoint is not None:
            record = self._record(self._tallies, partial)
            record = replace(record, fingerprint=self._task.problem.fingerprint())
            self._controls.checkpoint.write(record, self._position, self._task.problem.rotations)

    def _record(self, tallies: list[Tally], partial: bool = False) -> Record:
        task, plan = self._task, self._task.plan
        used = dict.fromkeys(a.choice.method for a in self._assignments if not a.exact)
        named = task.options.method != "auto"
        return Record(
            times=task.problem.times,
            dim=task.problem.dim,
            strata=tuple(t.stratum(a.tol) for t, a in zip(tallies, self._of_strata, strict=True)),
            coefficients=plan.coefficients,
            method=task.options.method if named else "+".join(sorted(used)) or "unitary",
            params=dict(task.problem.params),
            picture=task.problem.picture,
            seeds=(task.seed,),
            partial=partial,
            trace_norm=plan.trace_norm,
            observables=task.observables,
            choices={
                g.label: a.choice for g, a in zip(plan.groups, self._assignments, strict=True)
            },
            branches=plan.branches,
            repreparation=plan.repreparation,
        )


def _workload(task: Task, assignments: list[Assignment]) -> Workload:
    plan, rotations = task.plan, task.problem.rotations
    observables = None if task.observables is None else task.observables[None]
    if observables is not None and rotations is not None:
        observables = dagger(rotations)[:, None] @ observables @ rotations[:, None]
    names, largest = [], []
    for s, (assignment, ket) in enumerate(zip(assignments, plan.kets, strict=True)):
        names.append(f'"{assignment.choice.method}" fails on {plan.groups[plan.owners[s]]}')
        # One trajectory here compiles the kernels and fills the caches, before any worker starts.
        with locating(s, names[s]):
            closed = try_out(assignment.sampler, ket, 1).distinct_states is not None
        # Jobs end within a fraction of a second. Counting over a closed ensemble always does.
        work = (len(task.problem.times) + assignment.sampler.steps) * len(ket) ** 2
        largest.append(task.options.ntraj if closed else min(max(10**8 // work, 32), 16_384))
    samplers = [assignment.sampler for assignment in assignments]
    contiguous = None if observables is None else np.ascontiguousarray(observables)
    return Workload(samplers, plan.kets, names, largest, contiguous, task.shape)
