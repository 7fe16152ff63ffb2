"""Kets under H = Σ f_r(t) H_r with sparse H_r, and under instantaneous pulses.

The f are polynomials on panels, so that the kets have Taylor series, with a bound on what is left.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import sparse

from symqu.errors import LimitError
from symqu.formulas import panels
from symqu.limits import MAX_GENERATOR_BYTES, MAX_KET_WORK
from symqu.model.truncation import mean_population
from symqu.operators import ComplexArray, RealArray, arrays, dagger
from symqu.propagation.propagators import chunks

_DEGREE = 44  # of a step, at most
_GROWTH = 2e3  # of the terms of its series, which multiplies rounding errors
_SMALL = 1e-14  # what a step may leave out of its series, and of each coefficient of a drive
_DENSE = 48  # levels up to which dense products are quicker
_CALL = 1e4  # products that take as long as the calls for one term of a series

_UNITS = [Chebyshev.basis(n, (0, 1)).convert(kind=Polynomial).coef for n in range(panels.NODES)]
_TO_POWERS = np.array([np.pad(x, (0, panels.NODES - len(x))) for x in _UNITS]).T
_PLACES = panels.nodes(np.array([-1.0, 0.0]), np.array([0.0, 1.0]))
_TO_HALVES = np.triu(panels.TO_COEFFICIENTS @ panels.polynomials(_PLACES))
_WATCH = np.vander(np.arange(1, 9) / 8, _DEGREE + 1, increasing=True)

Found = Iterator[tuple[slice, ComplexArray]]  # some of the times, and (times, levels, kets)


class Steps(NamedTuple):
    starts: RealArray
    widths: RealArray
    powers: ComplexArray  # of width · f in a step's own time on [0, 1]: (steps, powers, r)
    degrees: np.ndarray


class Schrodinger:
    """Up to a phase that all kets share. `f` has Chebyshev coefficients (panels, NODES, r).

    The first f is 1. Pulses come by their times, which are edges, and a ket at such a time is the
    one after the pulse. `error` is for a ket of norm 1.
    """

    def __init__(
        self, parts: Sequence[Any], edges: RealArray, f: ComplexArray, pulses: dict[float, Any]
    ) -> None:
        one, self._pulses, self._end = sparse.eye_array(parts[0].shape[0]), pulses, edges[-1]
        centres = [(H.diagonal().real.max() + H.diagonal().real.min()) / 2 for H in parts]
        parts = [H - centre * one for H, centre in zip(parts, centres, strict=True)]
        norms = np.array([max(abs(H).sum(0).max(), abs(H).sum(1).max()) for H in parts])
        actions = np.diff(edges) @ (np.abs(f) @ norms)  # by degree
        self._phase, self._steps = actions.sum(), None
        self.error = 1e-13 + 1e-15 * (self._phase + abs(centres[0]) * self._end + len(pulses))
        if len(parts) == 1:
            self._energies, self._vectors = arrays.eigh(parts[0].toarray())
            return
        self._H = sparse.hstack([-1j * H for H in parts], format="csr")
        if one.shape[0] <= _DENSE or self._H.nnz > np.prod(self._H.shape) / 8:
            self._H = self._H.toarray()
        self._require_room(1)
        self._steps = _plan(edges, f, norms)
        # A time is rounded, which matters on the flanks of a narrow pulse.
        jitter = np.spacing(edges[1:]) @ (np.abs(f[:, 1:]).sum(axis=1) @ norms)
        self.error += 5 * _SMALL * len(self._steps.starts) + actions[-2:].sum() + jitter

    def follow(
        self, kets: ComplexArray, times: RealArray, rows: np.ndarray, tell: Callable[..., None]
    ) -> Found:
        """At rising times. `tell` gets the share that is done, and the population of `rows`."""
        if self._steps is None:
            return self._by_spectrum(kets, times, rows, tell)
        self._require_room(kets.shape[1])
        return self._by_series(self._steps, kets, times, rows, tell)

    def _by_spectrum(
        self, kets: ComplexArray, times: RealArray, rows: np.ndarray, tell: Callable[..., None]
    ) -> Found:
        E, V, starts = self._energies, self._vectors, sorted({0.0, *self._pulses})
        firsts = np.append(np.searchsorted(times, starts), len(times))
        for k, (start, width) in enumerate(zip(starts, np.diff([*starts, self._end]), strict=True)):
            own = dagger(V) @ (self._pulses[start] @ kets if start in self._pulses else kets)
            population = mean_population(E, V[rows], own @ dagger(own), width) if rows.any() else 0
            for part in chunks(firsts[k + 1] - firsts[k], 16 * own.size):
                some = slice(firsts[k] + part.start, min(firsts[k] + part.stop, firsts[k + 1]))
                tell(some.start / len(times), population)
                yield some, V @ (np.exp(-1j * np.outer(times[some] - start, E))[:, :, None] * own)
            kets = V @ (np.exp(-1j * width * E)[:, None] * own)

    def _by_series(
        self,
        steps: Steps,
        kets: ComplexArray,
        times: RealArray,
        rows: np.ndarray,
        tell: Callable[..., None],
    ) -> Found:
        firsts = np.searchsorted(times, [*steps.starts, self._end])
        watched = np.flatnonzero(np.repeat(rows, kets.shape[1]))
        for k, (start, width, powers, degree) in enumerate(zip(*steps, strict=True)):
            kets = self._pulses[start] @ kets if start in self._pulses else kets
            series = self._series(kets, powers, degree)
            top = np.abs(_WATCH[:, : degree + 1] @ series[:, watched]) ** 2
            tell(k / len(steps.starts), top.sum(axis=1).max())
            for first in range(firsts[k], firsts[k + 1], length := 2**18 // kets.size + 1):
                some = slice(first, min(first + length, firsts[k + 1]))
                x = np.vander((times[some] - start) / width, degree + 1, increasing=True)
                yield some, (x @ series).reshape(-1, *kets.shape)
            kets = series.sum(axis=0).reshape(kets.shape)
        kets = self._pulses[self._end] @ kets if self._end in self._pulses else kets
        yield slice(firsts[-1], len(times)), np.tile(kets, (len(times) - firsts[-1], 1, 1))

    def _series(self, kets: ComplexArray, powers: ComplexArray, degree: int) -> ComplexArray:
        series, count = np.empty((degree + 1, kets.size), complex), kets.shape[1]
        length = np.nonzero(powers)[0].max(initial=0) + 1
        series[0], falling = kets.ravel(), powers[length - 1 :: -1].T.copy()
        for n in range(1, degree + 1):
            sources = falling[:, -n:] / n @ series[max(n - length, 0) : n]
            series[n] = (self._H @ sources.reshape(-1, count)).ravel()
        return series

    def _require_room(self, count: int) -> None:
        size = self._H.shape[0]
        terms = 5 * self._phase if self._steps is None else self._steps.degrees.sum()
        work = terms * (_CALL + count * (self._H.size + 4 * self._H.shape[1]))
        memory = max(16.0 * (_DEGREE + 12) * size * count, 20 * terms * self._H.shape[1] / size)
        if not (work <= MAX_KET_WORK and memory <= MAX_GENERATOR_BYTES):
            raise LimitError(
                f"Following {size} joint levels through the drive up to t = {self._end:g} takes "
                f"over {work:.1g} operations and {memory / 1e9:.1g} GB, and the limits are "
                f"{MAX_KET_WORK:g} and {MAX_GENERATOR_BYTES / 1e9:g} GB. Shorten tlist, use fewer "
                "levels or quanta, or move to a rotating frame."
            )


def _plan(edges: RealArray, f: ComplexArray, norms: RealArray) -> Steps:
    """Panels are halved until a series of numbers converges that bounds that of the kets."""
    starts, widths, found = edges[:-1], np.diff(edges), []
    while len(starts):
        f = np.where(np.abs(f) * norms * widths[:, None, None] < _SMALL / 10, 0, f)
        powers = _TO_POWERS @ f * widths[:, None, None]
        sizes, terms = (np.abs(powers) @ norms).T.clip(max=1e4), np.ones((_DEGREE + 9, len(f)))
        for n in range(1, len(terms)):
            terms[n] = (sizes[:n] * terms[n - 1 :: -1][: len(sizes)]).sum(axis=0) / n
        rests = terms[::-1].cumsum(axis=0)[::-1]
        # The whole sum is known, so that no late term can hide behind small ones.
        whole = np.exp((sizes.T @ (1 / np.arange(1, len(sizes) + 1))).clip(max=100))
        degrees = (rests[1:] > _SMALL).sum(axis=0)
        good = (degrees <= _DEGREE) & (whole < _GROWTH) & (whole - rests[0] < _SMALL * whole)
        found.append((starts[good], widths[good], powers[good], degrees[good]))
        starts, halves, f = starts[~good], widths[~good] / 2, _TO_HALVES[:, None] @ f[~good]
        starts, widths, f = np.append(starts, starts + halves), np.tile(halves, 2), np.vstack(f)
    columns = list(map(np.concatenate, zip(*found, strict=True)))
    return Steps(*(x[np.argsort(columns[0], kind="stable")] for x in columns))
