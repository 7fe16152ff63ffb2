"""A hierarchy as one sparse linear equation, and its solution for a given set of indices.

    ρ̇_n = (L − Σ n_m ν_m) ρ_n + Σ √(n_m + 1) U_m ρ_{n+m} + Σ √n_m D_m ρ_{n−m}

Matrices are flattened row by row here, so that a reshape gives them back.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from symqu.errors import LimitError
from symqu.formulas.interpolation import Columns, Interpolant
from symqu.hierarchy import stepping
from symqu.hierarchy.indices import Indices, Positions
from symqu.operators import ComplexArray, RealArray

PARTS = 12  # of the interval, in each of which the size of every auxiliary matrix is noted
_WORK_OF_A_CALL = 5e7  # products, between two looks at Ctrl-C
_BYTES_PER_ENTRY = 72  # while the matrix is put together
_VECTORS = 16 + PARTS // 2


class Action(NamedTuple):
    """A sparse superoperator, times the drive of that number. Number 0 is the constant 1."""

    matrix: Any
    drive: int = 0


def on_left(A: ComplexArray) -> Any:
    return _beside_identity(A, len(A), 1)


def on_right(A: ComplexArray) -> Any:
    return _beside_identity(A.T, 1, len(A))


def _beside_identity(A: ComplexArray, stride: int, other: int) -> Any:
    """A on the index with that stride. For small matrices `sparse.kron` takes many times longer."""
    (rows, columns), shifts = A.nonzero(), other * np.arange(len(A))
    where = tuple(np.add.outer(stride * k, shifts).ravel() for k in (rows, columns))
    return sparse.csr_array((A[rows, columns].repeat(len(A)), where), (A.size, A.size))


def commutator(A: ComplexArray) -> Any:
    """−i[A, ·]."""
    return -1j * (on_left(A) - on_right(A))


@dataclass(frozen=True)
class Exponential:
    rate: complex
    up: list[Action]  # the terms of U
    down: list[Action]  # and of D
    strength: float  # ‖U‖‖D‖, which the scale of the auxiliary matrices shares out equally


@dataclass(frozen=True)
class Solution:
    states: ComplexArray  # ρ₀ at the times, (times, inputs, elements)
    last: ComplexArray  # all ρ_n at the end, (inputs, indices, elements)
    sizes: RealArray  # of each ρ_n in each part of the interval, relative to ρ₀
    peaks: RealArray  # the largest size of each element of ρ₀, relative to the whole
    error: float  # from the time steps, relative to ρ₀
    work: float  # products


@dataclass(frozen=True)
class Equations:
    local: tuple[Action, ...]  # the terms of L
    exponentials: tuple[Exponential, ...]
    drive: stepping.Drive
    stops: RealArray  # that keep the steps short enough to see the drive
    longest: float  # step, for which the estimate of its error still holds
    pulses: tuple[tuple[float, Any], ...] = ()  # a time, and the superoperator that acts then

    def bytes(self, indices: Indices, inputs: int) -> float:
        """The memory that `solve` takes at most."""
        links = np.count_nonzero(indices.counts, axis=0)
        entries = len(indices) * sum(action.matrix.nnz for action in self.local)
        entries += links @ [sum(a.matrix.nnz for a in e.up + e.down) for e in self.exponentials]
        entries += len(indices) * sum(pulse.nnz for _, pulse in self.pulses)
        vectors = _VECTORS + 8 * inputs + self.drive[1].shape[2]
        elements = len(indices) * self.local[0].matrix.shape[0]
        return _BYTES_PER_ENTRY * float(entries) + 16.0 * vectors * elements

    def solve(
        self,
        indices: Indices,
        start: ComplexArray,
        times: RealArray,
        tol: float,
        report: Callable[[float, float], None],
    ) -> Solution:
        """From `start` (inputs, indices, elements). `report` gets the share and the work done."""
        inputs, count, size = start.shape
        kept, matrix, diagonal = self._reached(indices, start.any(axis=0).ravel())
        y = np.ascontiguousarray(start.reshape(inputs, -1)[:, kept])
        stops, own = np.union1d(times, self.stops), kept[kept < size]
        outputs = np.zeros((len(stops), inputs, len(own)), complex)
        scales = np.abs(start[:, 0]).max(axis=1)
        scales[scales < 1e-100] = 1  # an input may vanish, as an operator times a state can
        peaks, clock = np.zeros((PARTS, len(kept))), np.array([0, stops[-1] / 1000, 0, 0, 0])
        cost, longest = 4.0 * inputs * (len(matrix[2]) + 8 * len(kept)), stops[-1] / PARTS
        limits = float(tol), min(self.longest, longest), int(_WORK_OF_A_CALL / (cost or 1)) + 2

        def advance(until: int) -> None:
            while clock[stepping.STOP] < until:
                arrays = matrix, diagonal, self.drive, y, stops, clock, outputs, scales, peaks
                stepping.advance(*arrays, *limits, until)
                if not clock[stepping.STEP] > 1e-14 * stops[-1] or not np.isfinite(y).all():
                    raise LimitError(f"The hierarchy blows up near t = {clock[stepping.TIME]:.6g}.")
                report(clock[stepping.TIME] / (stops[-1] or 1), cost * clock[stepping.TAKEN])

        for time, pulse in self.pulses:
            advance((stop := int(np.searchsorted(stops, time))) + 1)
            y[:] = y @ sparse.kron(sparse.eye_array(count), pulse, format="csr")[kept][:, kept].T
            outputs[stop] = y[:, : len(own)]
        advance(len(stops))
        states, last = np.zeros((len(times), inputs, size), complex), np.zeros_like(start)
        states[:, :, own] = outputs[np.searchsorted(stops, times)]
        last.reshape(inputs, -1)[:, kept] = y
        sizes = [np.sqrt(np.bincount(kept // size, row, count)) for row in peaks]
        # The estimate is of one order less than the steps, and several times their error.
        error = clock[stepping.ERROR] / 4
        highest = np.sqrt(np.bincount(own, peaks[:, : len(own)].max(axis=0), size))
        return Solution(states, last, np.array(sizes), highest, error, cost * clock[stepping.TAKEN])

    def _reached(
        self, indices: Indices, filled: np.ndarray
    ) -> tuple[Positions, stepping.Sparse, ComplexArray]:
        """The elements that do not stay zero, as a symmetry makes most, and their equation."""
        rows, columns, drives, entries = map(
            np.concatenate, zip(*self._entries(indices), strict=True)
        )
        total, (sources,) = len(filled), filled.nonzero()
        links = np.append(columns, np.full(len(sources), total)), np.append(rows, sources)
        graph = sparse.csr_array((np.ones(len(links[0]), bool), links), (total + 1,) * 2)
        kept = np.sort(breadth_first_order(graph, total, return_predecessors=False)[1:])
        del links, graph
        place = np.full(total, -1, np.int32)
        place[kept] = np.arange(len(kept))
        rows, columns = place[rows], place[columns]
        rates = np.array([e.rate for e in self.exponentials], complex)
        diagonal = -(indices.counts @ rates)[kept // (total // len(indices))]
        own = (columns >= 0) & (rows == columns) & (drives == 0)
        np.add.at(diagonal, rows[own], entries[own])
        used = (columns >= 0) & (drives >= 0) & ~own
        where = rows[used], columns[used] + drives[used].astype(np.int32) * len(kept)
        shape = len(kept), len(kept) * (self.drive[1].shape[2] + 1)
        M = sparse.csr_array((entries[used], where), shape)
        return kept, (M.indptr.astype(np.int64), M.indices.astype(np.uint32), M.data), diagonal

    def _entries(self, indices: Indices) -> Iterator[tuple[np.ndarray, ...]]:
        every = np.arange(len(indices))
        for action in self.local:
            yield _blocks(action, every, every, np.ones(len(every)))
        for m, exponential in enumerate(self.exponentials):
            above = indices.above(m)
            lower, upper = every[above >= 0], above[above >= 0]
            roots = np.sqrt(indices.counts[upper, m].astype(float))
            yield from (_blocks(action, lower, upper, roots) for action in exponential.up)
            yield from (_blocks(action, upper, lower, roots) for action in exponential.down)
        # A pulse is no term of the equation, but reaches elements too.
        if self.pulses:
            reach = sum(abs(pulse) for _, pulse in self.pulses)
            yield _blocks(Action(reach, -1), every, every, np.ones(len(every)))


def _blocks(
    action: Action, targets: Positions, sources: Positions, factors: RealArray
) -> tuple[np.ndarray, ...]:
    """Rows, columns, drives and entries."""
    block, size = action.matrix.tocoo(), action.matrix.shape[0]
    filled = block.data != 0
    rows = np.add.outer(targets * size, block.row[filled], dtype=np.int32).ravel()
    columns = np.add.outer(sources * size, block.col[filled], dtype=np.int32).ravel()
    entries = np.outer(factors, block.data[filled] + 0j).ravel()
    return rows, columns, np.full(len(rows), action.drive, np.int16), entries


def driven(
    local: list[Action],
    exponentials: list[Exponential],
    drives: list[Columns],
    end: float,
    longest: float,
    tol: float,
    breakpoints: Sequence[float] = (),
    pulses: tuple[tuple[float, Any], ...] = (),
    smooth: bool = False,
) -> Equations:
    """`drives` give the factors 1, 2, … in some columns each. Pulses lie on `breakpoints`.

    In `smooth` drives no narrow feature can hide, so they are tabulated as far as `tol` needs.
    """
    breaks = np.array(breakpoints, float)
    if not drives or end == 0:
        constant = np.array([0.0, 1.0]), np.zeros((1, 1, 0), complex)
        return Equations(tuple(local), tuple(exponentials), constant, breaks, longest, pulses)
    actions = [*local, *(action for e in exponentials for action in e.up + e.down)]
    numbers = np.array([a.drive for a in actions])
    sizes = np.array([abs(a.matrix).sum(axis=1).max() for a in actions])
    table = Interpolant(lambda times: np.hstack([drive(times) for drive in drives]), breaks)
    table.prepare(end, max(smooth * 1e-3 * tol / (1 + end * sizes[numbers > 0].sum()), 1e-13))
    edges, series = table.edges, np.ascontiguousarray(table.series, complex)
    # The estimate of a step's error is blind to the drive's own variation: see to that here.
    norms = np.zeros(series.shape[2] + 1)
    np.maximum.at(norms, numbers, sizes)
    fourth = np.abs(np.polynomial.chebyshev.chebder(series, 4, axis=1)).sum(axis=1) @ norms[1:]
    counts = (16 * fourth * np.diff(edges) * len(edges) / (2880 * tol)) ** 0.25
    marks = np.append(0, np.cumsum(counts + 1e-9))
    stops = np.union1d(breaks, np.interp(np.arange(1, marks[-1]), marks, edges))
    return Equations(tuple(local), tuple(exponentials), (edges, series), stops, longest, pulses)
