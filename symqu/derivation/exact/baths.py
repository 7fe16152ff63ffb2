"""Exact maps with baths: the hierarchy's solutions, as polynomials on panels of time.

The generator is Φ̇Φ⁻¹ of these polynomials, and so is smooth and agrees with its map.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from symqu.derivation.exact.maps import Maps, exact_table
from symqu.errors import LimitError
from symqu.formulas import panels
from symqu.hierarchy.solution import Starts, evolve
from symqu.limits import MAX_GENERATOR_BYTES
from symqu.model.hamiltonian import Hamiltonian
from symqu.model.sectors import aligned
from symqu.operators import ComplexArray, RealArray, arrays, dagger
from symqu.operators.pulses import at_start
from symqu.propagation.drive import Drive
from symqu.propagation.free import FreeEvolution
from symqu.propagation.generator import Table

_DEGREE = 16
_POINTS = chebyshev.chebpts2(_DEGREE + 1)  # with both ends, so that the maps are continuous
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE))
_PHASE = 6  # across a panel, at first
_PASSES = 8


def beside_each_dyad(dim: int, states: ComplexArray) -> ComplexArray:
    """|i⟩⟨j| ⊗ state for i ≤ j. The map of the other dyads follows, as it keeps Hermiticity."""
    one = np.eye(dim)
    pairs = zip(*np.triu_indices(dim), strict=True)
    return np.array([np.kron(np.outer(one[i], one[j]), states) for i, j in pairs])


def _apart(edges: RealArray) -> RealArray:
    """Without the crowd that closes in on a step, where rounding would pass for a rate."""
    later = edges[1:]
    return np.append(0, later[(np.diff(edges) > 1e-9 * edges[-1]) | (later == edges[-1])])


class BathMaps:
    """Several maps from one computation, which is repeated if a later time is asked for.

    The inputs of `starts` are `beside_each_dyad` for each map, and then perhaps a joint state.
    """

    def __init__(self, hamiltonian: Hamiltonian, starts: Starts, tol: float, end: float) -> None:
        self.dim, self._tol = hamiltonian.dim, tol
        self._evolve = partial(evolve, hamiltonian, starts)
        self._free, self._H_S = (
            FreeEvolution(hamiltonian.H_S),
            arrays.evaluate(at_start(aligned(hamiltonian)[0].H_S)),
        )
        self._drive = (
            Drive(hamiltonian.H_S, [A for A, _ in hamiltonian.coupling])
            if hamiltonian.driven
            else None
        )
        # Rates at t = 0 alone take some interval too.
        self._tabulate(end or 1e-3 / (np.abs(self._H_S).max() or 1))

    def prepare(self, end: float) -> list[float]:
        if end > self.edges[-1]:
            self._tabulate(end)
        return self.edges.tolist()

    def images(self, inputs: Sequence[int], times: RealArray) -> ComplexArray:
        """Values and derivatives in the interaction picture, (times, 2, inputs, d, d)."""
        self.prepare(times.max(initial=0))
        which, x = panels.locate(self.edges, times)
        weights = chebyshev.chebvander(x, _DEGREE)
        images = np.empty((len(times), 2, len(inputs), self.dim, self.dim), complex)
        for panel in np.unique(which):
            series = self._series[panel][:, :, inputs]
            images[which == panel] = np.tensordot(weights[which == panel], series, 1)
        return images

    def _tabulate(self, end: float) -> None:
        count = int(2 * np.ptp(np.linalg.eigvalsh(self._H_S)) * end / _PHASE) + 4
        edges = np.union1d(np.linspace(0, end, count + 1), end / count / 4.0 ** np.arange(1, 4))
        if self._drive is not None:  # at a step or a pulse, the maps have a kink
            edges = _apart(np.union1d(edges, self._drive.edges(end)))
        for _ in range(_PASSES):
            series, error = self._solved(edges)
            tails = np.abs(series[:, -3:]).sum(axis=1).max(axis=(1, 2, 3))
            if tails.max() <= self._tol / 4:
                break
            parts = np.where(tails > self._tol / 4, np.where(tails > 100 * self._tol, 4, 2), 1)
            finer = (
                np.linspace(a, b, n + 1) for a, b, n in zip(edges, edges[1:], parts, strict=False)
            )
            previous, edges = edges, np.unique(np.concatenate(list(finer)))
        else:
            edges = previous
        slopes = np.zeros_like(series)
        slopes[:, :-1] = chebyshev.chebder(series, axis=1)
        slopes *= (2 / np.diff(edges)).reshape(-1, 1, 1, 1, 1)
        self.edges, self._series = edges, np.stack([series, slopes], axis=2)
        self.error = error + float(tails.max())

    def _solved(self, edges: RealArray) -> tuple[ComplexArray, float]:
        if (size := 200 * len(edges) * _DEGREE * self.dim**6) > MAX_GENERATOR_BYTES:
            raise LimitError(
                f"The exact maps would take about {size / 1e9:.2g} GB on {len(edges)} panels of "
                f"time, and the limit is {MAX_GENERATOR_BYTES / 1e9:g} GB. Shorten tlist, or use "
                "sq.solve_exact, which needs no maps."
            )
        nodes = edges[:-1, None] + np.diff(edges)[:, None] * (_POINTS + 1) / 2
        nodes[:, -1] = edges[1:]
        times, back = np.unique(nodes, return_inverse=True)
        states, error = self._evolve(times, 0.75 * self._tol)
        U = self._free(times)[:, None]
        values = (dagger(U) @ states @ U)[back.reshape(nodes.shape)]
        return np.einsum("kn,pn...->pk...", _TO_SERIES, values), error


class BathMap:
    """One of them, as `Maps`."""

    def __init__(self, maps: BathMaps, index: int, has_joint: bool) -> None:
        self._maps, self.dim, self.has_joint = maps, maps.dim, has_joint
        count = self.dim * (self.dim + 1) // 2
        self._inputs = [*range(index * count, (index + 1) * count), *[-1] * has_joint]

    def prepare(self, end: float) -> list[float]:
        return self._maps.prepare(end)

    def error(self, end: float) -> float:
        self.prepare(end)
        return self._maps.error

    def __call__(self, times: RealArray) -> tuple[ComplexArray, ComplexArray]:
        d, images = self.dim, self._maps.images(self._inputs, times)
        (i, j), count = np.triu_indices(d), len(self._inputs) - self.has_joint
        whole = np.zeros((len(times), 2, d * d + self.has_joint, d, d), complex)
        whole[:, :, i + d * j] += images[:, :, :count] / (1 + (i == j))[:, None, None]
        whole[:, :, j + d * i] += dagger(images[:, :, :count]) / (1 + (i == j))[:, None, None]
        whole[:, :, d * d :] = (images[:, :, count:] + dagger(images[:, :, count:])) / 2
        columns = whole.transpose(0, 1, 4, 3, 2).reshape(len(times), 2, d * d, -1)
        return columns[:, 0], columns[:, 1]


class Denoised:
    """A generator without the jumps and negative rates that only the maps' error has made.

    Either would stop the methods that need positive rates. The change to the solution is below
    three times that error.
    """

    def __init__(self, maps: Maps) -> None:
        self._maps, self._end = maps, -1.0

    def __call__(self, times: RealArray) -> Table:
        if (latest := float(times.max(initial=0))) > self._end:
            self._judge(np.array(self._maps.prepare(latest)), self._maps.error(latest))
        table, count = exact_table(self._maps, times), self._kept.shape[1]
        K = dagger(self._kept) @ table.K @ self._kept + self._lift * np.eye(count)
        return Table(table.H, K, np.einsum("ab,naij->nbij", self._kept, table.F), count <= 1)

    def _judge(self, edges: RealArray, error: float) -> None:
        times, self._end = panels.nodes(edges[:-1], edges[1:]).ravel(), float(edges[-1])
        K = exact_table(self._maps, times).K
        finite = np.isfinite(K).all(axis=(1, 2))
        K, spans = K[finite], np.gradient(times)[finite]
        # Only the directions in which the jumps can add up to more than the error stay.
        squares, directions = np.linalg.eigh(np.tensordot(spans, K @ K, 1))
        self._kept = directions[:, squares * self._end * len(squares) > error**2]
        lift = -2 * np.linalg.eigvalsh(dagger(self._kept) @ K @ self._kept).min(initial=0)
        self._lift = lift * (lift * self._end * self._kept.shape[1] <= 2 * error)
