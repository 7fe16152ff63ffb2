"""ẏ_n = D y_n + V(t) y_{n−1} for a diagonal D, order by order, as polynomials on panels of time.

Radau's collocation rule damps what decays too fast to matter, so a stiff D does not limit a panel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev

from symqu.errors import LimitError
from symqu.formulas import panels
from symqu.limits import MAX_GENERATOR_BYTES, MAX_SERIES_WORK
from symqu.operators import ComplexArray, RealArray, dagger
from symqu.progress import pulse

BLOCK = 2**17  # elements of one order that are stepped together, at 400 bytes each


class Block(Protocol):
    """Some columns of y. Each order has its own elements, and arrays are (elements, columns)."""

    diagonals: list[ComplexArray]
    start: list[ComplexArray]
    work: float  # products at one time

    def coupled(self, n: int, y: ComplexArray, times: RealArray) -> ComplexArray:
        """V y_{n−1}, with the times along a last axis."""
        ...

    def read(self, y: list[ComplexArray], sources: list[ComplexArray]) -> ComplexArray:
        """Its share of each Φ_n, then of what V adds to each Φ̇_n: (times, 2, orders, d², d²)."""
        ...


@dataclass(frozen=True)
class Piecewise:
    edges: RealArray
    coefficients: list[ComplexArray]  # Chebyshev's, for each panel, along the first axis
    work: float  # the products that it took

    def __call__(self, times: RealArray) -> ComplexArray:
        which, places = panels.locate(self.edges, times)
        weights = panels.polynomials(places)
        values = np.empty((len(times), *self.coefficients[0].shape[1:]), complex)
        for k in np.unique(which):
            values[which == k] = np.tensordot(weights[which == k], self.coefficients[k], 1)
        return values


def integrate(blocks: Sequence[Block], stops: RealArray, tol: float) -> Piecewise:
    """The sum of what the blocks read, from 0 to the last of `stops`, which resolve V(t)."""
    fastest = max(np.abs(D).max(initial=0) for block in blocks for D in block.diagonals)
    states, work = [block.start for block in blocks], sum(block.work for block in blocks)
    edges, found, scale = [0.0], list[ComplexArray](), 0.0
    width = 4 / max(fastest, 1 / stops[-1])
    while (time := edges[-1]) < stops[-1]:
        pulse()
        k = np.searchsorted(stops, time, "right")
        # A panel this short is resolved, and what still seems to be missing is rounding.
        safe = min(4 / (fastest or 1e-300), (stops[k] - stops[k - 1]) / 16)
        right = stops[k] if time + 1.01 * width >= stops[k] else time + width
        values, ends = np.zeros((), complex), list[list[ComplexArray]]()
        for block, state in zip(blocks, states, strict=True):
            share, last = _step(block, state, time, right - time)
            values, ends = values + share, [*ends, last]
        series: ComplexArray = np.asarray(np.tensordot(_rule()[1], values, 1), complex)
        excess, size = _excess(series, right - time, scale)
        factor = np.clip(0.9 * (tol / max(excess, 1e-300)) ** 0.05, 0.5, 3)
        if excess <= tol or right - time <= 1.02 * safe:
            states, scale = ends, size
            edges.append(right)
            found.append(series)
            ahead = (stops[-1] - right) / width if factor < 1.1 and len(found) > 30 else 0
            _require_room(len(found) + ahead / 2, series.nbytes, work, stops[-1])
        width = max((right - time) * factor, safe)
    return Piecewise(np.array(edges), found, len(found) * work * panels.NODES)


def _excess(series: ComplexArray, width: float, scale: float) -> tuple[float, float]:
    """The last coefficients of order n against sⁿ, which serves also where an order vanishes."""
    sizes = np.abs(series).max(axis=(3, 4))
    sizes, n = (sizes[:, 0] + width * sizes[:, 1])[:, 1:], np.arange(1, series.shape[2])
    scale = max(scale, (sizes.max(axis=0) ** (1 / n)).max(), 1e-30)
    return float((sizes[-2:].max(axis=0) / (scale**n + 1e-6 * min(scale, 1))).max()), scale


def _step(
    block: Block, state: list[ComplexArray], time: float, h: float
) -> tuple[ComplexArray, list[ComplexArray]]:
    nodes, _, T, Q = _rule()
    times, y, sources = time + h * nodes, list[ComplexArray](), list[ComplexArray]()
    for n, (D, first) in enumerate(zip(block.diagonals, state, strict=True)):
        values = np.empty((*first.shape, len(nodes)), complex)
        sources.append(block.coupled(n, y[-1], times) if n else np.zeros_like(values))
        # (1 − hDA) y = y(0) + hA·source, by back substitution in the Schur basis of the rule's A.
        x = (h * T @ dagger(Q)) @ sources[-1].reshape(-1, len(nodes))[:, 1:].T
        x += np.outer(Q.conj().sum(axis=0), first)
        z = np.broadcast_to(h * D, first.shape).ravel()
        for k in reversed(range(len(T))):
            x[k] = (x[k] + z * (T[k, k + 1 :] @ x[k + 1 :])) / (1 - z * T[k, k])
        values[..., 0], values[..., 1:] = first, (x.T @ Q.T).reshape(*first.shape, len(T))
        y.append(values)
    return block.read(y, sources), [values[..., -1].copy() for values in y]


@cache
def _rule() -> tuple[RealArray, RealArray, ComplexArray, ComplexArray]:
    """0 and Radau's nodes in (0, 1], the way from there to coefficients, and A = QTQ†."""
    from scipy.linalg import schur
    from scipy.special import roots_jacobi

    x = np.concatenate([[-1], roots_jacobi(panels.NODES - 2, 1, 0)[0], [1]])
    basis = np.linalg.inv(chebyshev.chebvander(x[1:], len(x) - 2))
    A = chebyshev.chebval(x[1:], chebyshev.chebint(basis, lbnd=-1)).T / 2
    T, Q = schur(A, "complex")
    return (
        np.asarray((x + 1) / 2, float),
        np.asarray(np.linalg.inv(panels.polynomials(x)), float),
        T,
        Q,
    )


def _require_room(count: float, size: float, work: float, end: float) -> None:
    memory, products = count * size, count * work * panels.NODES
    if memory > MAX_GENERATOR_BYTES or products > MAX_SERIES_WORK:
        raise LimitError(
            f"The higher orders up to t = {end:g} would take over {memory / 1e9:.1g} GB and "
            f"{products:.1g} operations, and the limits are {MAX_GENERATOR_BYTES / 1e9:g} GB and "
            f"{MAX_SERIES_WORK:g}. End tlist earlier, or use fewer levels."
        )
