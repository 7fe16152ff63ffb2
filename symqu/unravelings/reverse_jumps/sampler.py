"""Run a batch of trajectories according to its ket's route."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symqu.errors import MethodError
from symqu.operators import ComplexArray, RealArray, dagger
from symqu.propagation.generator import NumericGenerator
from symqu.unravelings.method import Batch, Path, Settings
from symqu.unravelings.reverse_jumps import independent
from symqu.unravelings.reverse_jumps.chain import Chain, mixture
from symqu.unravelings.reverse_jumps.counts import draw_counts, single_out
from symqu.unravelings.reverse_jumps.occupations import CHANNEL, STEP, TARGET
from symqu.unravelings.reverse_jumps.process import JumpProcess
from symqu.unravelings.reverse_jumps.routes import ADVICE, Planner, Route, Sampled, walk
from symqu.unravelings.reverse_jumps.rules import Indices, Timetable


def obstacle(generator: NumericGenerator, times: RealArray, settings: Settings) -> None:
    """No rate rules these methods out: whether a reverse jump has a source depends on the ket."""


class EnsembleSampler:
    """An equation, written in the columns of `basis`, ready to be run from any ket.

    Reverse jumps go by the mean occupations, not by those of a batch. So trajectories are
    independent, and a batch of any size is an unbiased replica.
    """

    def __init__(
        self, process: JumpProcess, times: RealArray, tol: float, basis: ComplexArray | None = None
    ) -> None:
        self._times = times
        self._basis = basis
        self._planner = Planner(process, np.union1d(0.0, times), tol)
        self._routes: dict[bytes, Route] = {}
        self._lock = threading.Lock()
        self.steps = 2 * (len(self._planner.edges) - 1)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {**self.__dict__, "_routes": dict(self._routes), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def route(self, ket: ComplexArray) -> Route:
        """The route for a ket. It depends on nothing else, so it is made once."""
        ket = np.asarray(ket if self._basis is None else dagger(self._basis) @ ket, dtype=complex)
        with self._lock:
            if ket.tobytes() not in self._routes:
                self._routes[ket.tobytes()] = self._planner.route(ket)
            return self._routes[ket.tobytes()]

    def effort(self, ket: ComplexArray) -> float:
        rest = self.route(ket).rest
        return 0.0 if rest is None else len(rest.edges) * self._planner.process.effort

    def run(
        self,
        ket: ComplexArray,
        count: int,
        stream: NDArray[np.uint64],
        observables: ComplexArray | None = None,
        keep: int = 0,
    ) -> Batch:
        route = self.route(ket)
        chain, random = route.chain, np.random.default_rng(stream)
        counts, transfers = draw_counts(chain.moves, chain.marks, count, chain.size, random)
        times, sums, stayed = chain.times, mixture(counts, chain.kets), counts[:, 0]
        paths, ends = _chain_paths(chain, transfers, min(keep, count), stream)
        if route.rest is not None:
            later = self._planner.times[self._planner.times > times[-1]]
            rest = self._walk(route.rest, later, chain, counts[-1], ends, stream)
            times, stayed = np.append(times, later), np.append(stayed, rest.stayed)
            sums = np.concatenate([sums, rest.sums])
            paths = [_continued(path, rest, place) for place, path in enumerate(paths)]
        rows = np.searchsorted(times, self._times)
        return Batch(
            sums=self._reported(sums[rows], observables),
            jumped=count - stayed[rows],
            paths=[self._reported_path(path, rows) for path in paths],
            first_reverse_jump=chain.first_negative if np.isfinite(chain.first_negative) else None,
            distinct_states=chain.size if route.rest is None else None,
        )

    def _reported(self, sums: ComplexArray, observables: ComplexArray | None) -> ComplexArray:
        if self._basis is not None:
            sums = self._basis @ sums @ dagger(self._basis)
        sums = (sums + dagger(sums)) / 2
        return sums if observables is None else np.einsum("...eij,...ji->...e", observables, sums)

    def _reported_path(self, path: Path, rows: Indices) -> Path:
        kets = path.kets[rows] if self._basis is None else path.kets[rows] @ self._basis.T
        return Path(kets, np.ones(len(rows)), path.jump_times, path.jump_channels)

    def _walk(
        self,
        table: Timetable,
        times: RealArray,
        chain: Chain,
        counts: Indices,
        ends: Indices,
        stream: NDArray[np.uint64],
    ) -> Sampled:
        """Go on from the end of the chain, where the kept trajectories are in the states `ends`."""
        # A kept trajectory is a group of one, ahead of the others in its state: so the order of
        # the trajectories, and with it every sum, is the same however many are kept.
        origins = np.append(ends, np.arange(len(counts)))
        sizes = np.append(np.ones_like(ends), counts - np.bincount(ends, minlength=len(counts)))
        places = np.append(np.arange(len(ends)), np.full(len(counts), -1))
        groups = np.column_stack([origins, sizes, places])[np.argsort(origins, kind="stable")]
        planner, marks = self._planner, np.searchsorted(table.edges, times)
        found = walk(planner.process, table, marks, chain, groups, planner.tol, stream)
        if found.status == independent.NEGATIVE:
            # The chain may have been short of a source already, by less than the tolerance.
            time = min(found.time, chain.emptied) if found.time == table.edges[0] else found.time
            raise MethodError(
                f"At t = {time:.4g} a reverse jump has no source: a rate is negative (it reaches "
                f"{found.rate:.3g}), and the trajectories have spread over too many distinct "
                "states for any to be in the one that it would jump back from. " + ADVICE,
                time,
            )
        if found.status == independent.LOST:
            raise MethodError(
                f"At t = {found.time:.4g} a trajectory's rate of jumps is no longer finite. If you "
                "gave phi, see that it is bounded on all states.",
                found.time,
            )
        return found


def _chain_paths(
    chain: Chain, transfers: Indices, keep: int, stream: NDArray[np.uint64]
) -> tuple[list[Path], Indices]:
    """Sample trajectories at the chain's marks, and the state in which each ends."""
    paths, ends = [], np.zeros(keep, np.int64)
    if not keep:
        return [], ends
    random = np.random.default_rng([*stream, 1])
    for place, made in enumerate(single_out(chain.moves, transfers, keep, random)):
        steps, targets, channels = chain.moves[made][:, [STEP, TARGET, CHANNEL]].T.astype(np.int64)
        visited = np.append(0, targets)[np.searchsorted(steps, chain.marks)]
        # The chain knows the step of a jump. Within it, all times are taken to be equally likely.
        start, stop = chain.edges[steps], chain.edges[steps + 1]
        start = np.where(channels < 0, np.clip(chain.first_negative, start, stop), start)
        times = np.maximum.accumulate(random.uniform(start, stop))
        kets = chain.kets[np.arange(len(visited)), visited]
        paths.append(Path(kets, np.ones(len(kets)), times, channels))
        ends[place] = visited[-1]
    return paths, ends


def _continued(path: Path, rest: Sampled, place: int) -> Path:
    _, times, channels = rest.jumps[rest.jumps[:, 0] == place].T
    kets = np.concatenate([path.kets, rest.kept[place]])
    return Path(
        kets,
        np.ones(len(kets)),
        np.append(path.jump_times, times),
        np.append(path.jump_channels, channels.astype(np.int64)),
    )
