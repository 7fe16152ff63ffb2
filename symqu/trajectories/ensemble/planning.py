"""Decide, from one ket and before any sampling, how its trajectories will be run."""

from dataclasses import dataclass

import numpy as np

from symqu.errors import LimitError, MethodError
from symqu.operators import ComplexArray, RealArray
from symqu.trajectories.ensemble import closure, walkers
from symqu.trajectories.ensemble.equation import Equation, subdivide
from symqu.trajectories.ensemble.rules import Indices, Timetable

_REFINEMENTS = 10
_CHECKPOINTS = 32  # beside the output times, so that two grids can be compared up to a failure
_PILOTS = 6
ADVICE = 'Use method="signed" or "doubled", which take any rates, or end tlist before that time.'


def most_states(dim: int) -> int:
    """The largest ensemble that is followed as a whole."""
    return max(64, 8 * dim)


@dataclass(frozen=True)
class Chain:
    """The distinct states from one ket, as far as they were followed."""

    status: int
    edges: RealArray  # up to where following ended
    marks: Indices  # the edges at which kets and shares were recorded
    kets: ComplexArray  # (marks, states, d)
    shares: RealArray  # (marks, states)
    moves: RealArray
    first_negative: float  # infinite if no rate was
    last_negative: float  # the end of the last step with a negative rate, or 0
    emptied: float  # since when an occupation has been negative; infinite if none is

    @property
    def times(self) -> RealArray:
        return self.edges[self.marks]

    def means(self) -> ComplexArray:
        return mixture(self.shares, self.kets)


@dataclass(frozen=True)
class Plan:
    """A chain up to its last edge, and from there, if need be, independent trajectories."""

    chain: Chain
    rest: Timetable | None


def mixture(weights: np.ndarray, kets: ComplexArray) -> ComplexArray:
    """Σ weight |ket⟩⟨ket| at each time."""
    return (weights[:, :, None] * kets).swapaxes(1, 2) @ kets.conj()


class Planner:
    """Plans for one equation and its distinct output times, the first of which is 0."""

    def __init__(self, equation: Equation, times: RealArray, tol: float) -> None:
        self.equation, self.times, self.tol = equation, times, tol
        self.edges = equation.grid(times, tol)
        self._tables = [equation.timetable(self.edges)]

    def plan(self, ket: ComplexArray) -> Plan:
        chain, level = self._converged_chain(ket)
        if chain.status == closure.NO_SOURCE:
            raise MethodError(
                f"At t = {chain.emptied:.4g} a reverse jump has no source: a rate is negative (first "
                f"at t = {chain.first_negative:.4g}), and on average no trajectory is left in the "
                "state that it would jump back from. More trajectories would not help. " + ADVICE,
                chain.emptied,
            )
        if chain.status == closure.CLOSED:
            return Plan(chain, None)
        start = chain.last_negative
        chain = self.follow(
            ket, self._table(level), np.append(self.times[self.times < start], start)
        )
        return Plan(chain, self._walking_table(chain))

    def follow(self, ket: ComplexArray, table: Timetable, times: RealArray) -> Chain:
        """The chain up to the last of `times`, which are edges of the table."""
        marks, room = np.searchsorted(table.edges, times), most_states(len(ket))
        kets, shares = np.zeros((room, len(marks), len(ket)), complex), np.zeros((room, len(marks)))
        with self.equation.workspace() as work:
            states = closure.empty_ensemble(work, room)
            states.kets[0, 0], states.means[0], states.shares[0] = ket, 1, 1
            status, step, size, moves, first, reversing, emptied = closure.follow(
                table, work, states, int(marks[-1]), marks, self.tol, kets, shares
            )
        reached = marks <= step
        return Chain(
            status,
            table.edges[: step + 1],
            marks[reached],
            kets[:size, reached].swapaxes(0, 1),
            shares[:size, reached].T,
            moves,
            first,
            float(table.edges[reversing]),
            emptied,
        )

    def _table(self, level: int) -> Timetable:
        while len(self._tables) <= level:
            self._tables.append(self.equation.timetable(subdivide(self._tables[-1].edges, 2)))
        return self._tables[level]

    def _converged_chain(self, ket: ComplexArray) -> tuple[Chain, int]:
        """Halve the steps until neither the mean state nor the way that following ends changes."""
        times = np.union1d(self.times, self.edges[:: len(self.edges) // _CHECKPOINTS + 1])
        coarse = self.follow(ket, self._table(0), times)
        for level in range(1, _REFINEMENTS + 1):
            fine = self.follow(ket, self._table(level), times)
            if self._agree(coarse, fine, self._table(level - 1).edges):
                return fine, level
            coarse = fine
        raise self._unresolved(len(self._table(_REFINEMENTS).edges) - 1)

    def _agree(self, coarse: Chain, fine: Chain, edges: RealArray) -> bool:
        if fine.status != coarse.status or fine.status == closure.DIVERGED:
            return False
        # An end that comes from the error of the steps comes later when they are halved.
        if fine.edges[-1] > edges[min(len(coarse.edges) + 1, len(edges) - 1)]:
            return False
        shared = min(len(coarse.marks), len(fine.marks))
        if fine.status == closure.CROWDED:
            shared = min(shared, int(np.sum(fine.times <= fine.last_negative)))
        return bool(np.abs(coarse.means()[:shared] - fine.means()[:shared]).max() <= self.tol)

    def _walking_table(self, chain: Chain) -> Timetable:
        """Refine until the local errors along a few trajectories add up to less than tol."""
        start = chain.edges[-1]
        edges = self.equation.grid(np.append(start, self.times[self.times > start]))
        for _ in range(_REFINEMENTS):
            table = self.equation.timetable(edges)
            error = self._pilot_error(table, chain)
            if error <= self.tol:
                return table
            factor = min(1.2 * (error / self.tol) ** 0.25, 8) if np.isfinite(error) else 8
            edges = subdivide(edges, factor)
        raise self._unresolved(len(edges) - 1)

    def _pilot_error(self, table: Timetable, chain: Chain) -> float:
        # The pilots' numbers are fixed, so that the grid does not depend on the seed.
        random, marks = np.random.default_rng(0), np.arange(len(table.edges))
        origins = random.choice(len(chain.shares[-1]), _PILOTS, p=chain.shares[-1])
        fine = self.equation.timetable(subdivide(table.edges, 2))
        errors = []
        for origin in origins:
            one = np.ones(1, np.int64)
            walk = Walk(self.equation, table, marks, kept=1, summed=False)
            status = walk.run(chain, origin * one, one, 0 * one, self.tol, random)
            with self.equation.workspace() as work:
                error = walkers.step_error(table, fine, work, walk.kept[0])
            errors.append(np.inf if status == walkers.LOST else error)
        return float(np.mean(errors))

    def _unresolved(self, steps: int) -> LimitError:
        return LimitError(
            f"The states have not converged to tol = {self.tol:g} on {steps} time steps. If you "
            "gave phi or C, see that it is smooth and not far larger than the rates; else raise tol."
        )


class Walk:
    """One call of the walkers' kernel, and what it leaves behind."""

    def __init__(
        self, equation: Equation, table: Timetable, marks: Indices, kept: int, summed: bool = True
    ) -> None:
        self._equation, self._table, self._marks = equation, table, marks
        dim = equation.dim
        self.sums = np.zeros((len(marks) if summed else 0, dim, dim), complex)
        self.stayed = np.zeros(len(marks), np.int64)
        self.kept = np.zeros((kept, len(marks), dim), complex)

    def run(
        self,
        chain: Chain,
        origins: Indices,
        counts: Indices,
        places: Indices,
        tol: float,
        random: np.random.Generator,
    ) -> int:
        starts = np.ascontiguousarray(chain.kets[-1])
        with self._equation.workspace() as work:
            status, self.time, self.rate, self.jumps = walkers.walk(
                self._table, work, starts, origins, counts, self._marks, tol, random,
                self.sums, self.stayed, self.kept, places,
            )  # fmt: skip
        self.sums += np.tril(self.sums, -1).conj().swapaxes(1, 2)
        return status
