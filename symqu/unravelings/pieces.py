"""A generator held constant over short pieces of time, in Lindblad form."""

from typing import NamedTuple

import numpy as np

from symqu.errors import MethodError
from symqu.operators import ComplexArray, RealArray
from symqu.propagation.generator import NumericGenerator, Table
from symqu.propagation.grid import check_size, frozen, time_grid
from symqu.propagation.propagators import chunks, gauss_times, halvings, size, traceless


class Pieces(NamedTuple):
    """A generator that is constant between `edges`."""

    edges: RealArray
    H: ComplexArray  # (pieces or 1, d, d)
    rates: RealArray  # (pieces or 1, m)
    jumps: ComplexArray  # (pieces or 1, m, d, d)


def cut(generator: NumericGenerator, times: RealArray, tol: float, positive: bool) -> Pieces:
    """The equation that the jump methods sample exactly. It is within tol of the generator's."""
    edges = time_grid(generator, times, tol, positive)
    if len(edges) == 1:
        d = generator.dim
        none = np.zeros((1, 0, d, d), complex)
        return Pieces(edges, np.zeros((1, d, d), complex), np.zeros((1, 0)), none)
    if generator.constant:
        table = generator.table(edges[-1:])
    else:
        _require_room(generator, edges, len(times), positive)
        table = generator.table(gauss_times(edges[:-1], edges[1:]))
        edges = np.append(np.column_stack([edges[:-1], edges[:-1] + np.diff(edges) / 2]), edges[-1])
    table = frozen(table, positive)[0]
    return Pieces(edges, table.H, *channels(table, edges, tol, positive))


def _require_room(
    generator: NumericGenerator, edges: RealArray, outputs: int, positive: bool
) -> None:
    """Where the pieces alone are large, count beforehand the matrices that `grow` will need."""
    matrix, h = 16 * generator.dim**2, np.diff(edges)
    if 2 * len(h) * matrix < 2**26:
        return
    nodes, signed = 4 * len(h) - min(outputs, len(h)), False
    for part in chunks(len(h), matrix):
        table = generator.table(edges[:-1][part] + h[part] / 2)
        drift = traceless(table.H) - 0.5j * table.damping()
        nodes += 2 * int(halvings(size(drift) * h[part] / 2, 1.0).sum())
        signed = signed or (not positive and bool((table.channels()[0] < 0).any()))
    check_size(2 * len(h), (nodes * (1 + signed) + 8 * len(h)) * matrix)


def channels(
    table: Table, edges: RealArray, tol: float, positive: bool
) -> tuple[RealArray, ComplexArray]:
    """Rates and jump operators between `edges`. If `positive`, only rounding may be negative."""
    check_size(len(edges) - 1, 2 * table.F[0].nbytes * (1 if table.diagonal else len(table.K)))
    rates, jumps = table.channels()
    if positive and (rates < 0).any():
        lost = (np.minimum(rates, 0) * np.linalg.norm(jumps, axis=(2, 3)) ** 2).sum(axis=1)
        if (beyond := -np.cumsum(lost * np.diff(edges)) > 1e-2 * tol).any():
            time = float(edges[beyond.argmax()])
            raise MethodError(
                f"Near t = {time:.6g} a rate is negative. Use method='signed' or 'doubled'.", time
            )
        rates = np.maximum(rates, 0)
    return rates, jumps
