"""Tabulate a generator for the kernels, on grids that can be refined."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

import numpy as np

from symqu.errors import LimitError
from symqu.numeric.generator import NumericGenerator, Table
from symqu.numeric.panels import NODES, TO_COEFFICIENTS, nodes
from symqu.operators import ComplexArray, RealArray
from symqu.trajectories.ensemble.rules import (
    CUSTOM,
    SPECTRAL,
    Phi,
    Timetable,
    Work,
    workspace,
)

MAX_STEPS = 2_000_000
MAX_TABLE_BYTES = 2**30
_CHUNK = 2**20  # entries evaluated at once
# A step samples just inside its edges, where the equation may be discontinuous.
_POINTS = np.array([1e-9, 0.5, 1 - 1e-9])


def subdivide(edges: RealArray, parts: RealArray | float) -> RealArray:
    """Cut each interval into equal steps, at least as many as `parts` says."""
    counts = np.maximum(np.ceil(np.broadcast_to(parts, len(edges) - 1)), 1)
    if not counts.sum() <= MAX_STEPS:
        raise LimitError(
            f"Following the states up to t = {edges[-1]:.6g} takes {counts.sum():.3g} time steps, "
            f"and the limit is {MAX_STEPS:,}. Shorten the interval, raise tol, or move to a "
            "rotating frame."
        )
    places = np.concatenate([[0], np.cumsum(counts)])
    return np.interp(np.arange(places[-1] + 1), places, edges)


class Equation:
    """A generator on [0, end], with the rule that unravels it."""

    def __init__(
        self, generator: NumericGenerator, end: float, rule: int, phi: Phi | None = None
    ) -> None:
        self.dim, self.rule = generator.dim, rule
        self._generator, self._phi = generator, phi
        self._panels = generator.panels(end)
        self._survey()

    def grid(self, times: RealArray, tol: float | None = None) -> RealArray:
        """Edges from times[0] to times[-1] that include the times and the panels' edges.

        Without `tol` the steps are merely stable. With it they are a first guess at that accuracy.
        """
        inside = self._panels[(self._panels > times[0]) & (self._panels < times[-1])]
        edges = np.union1d(times, inside)
        density = self._speeds + self._changes
        if tol is not None:
            # A Runge-Kutta step errs by (νh)⁵/120 at the frequency ν.
            turns = max(float(self._speeds @ np.diff(self._panels)), 1.0)
            density = self._speeds * max((turns / (120 * tol)) ** 0.25, 1.0)
            density = np.maximum(density, self._changes * max((2880 * tol) ** -0.25, 1.0))
        panel = np.searchsorted(self._panels, edges[:-1], side="right") - 1
        return subdivide(edges, density[panel] * np.diff(edges))

    def timetable(self, edges: RealArray) -> Timetable:
        steps, varying = len(edges) - 1, self._used[self._varying]
        if (size := 48 * steps * len(varying)) > MAX_TABLE_BYTES:
            raise LimitError(
                f"The equation's {len(varying)} time-dependent entries on {steps} steps take "
                f"{size / 2**30:.1f} GiB, and the limit is {MAX_TABLE_BYTES / 2**30:.0f} GiB. "
                "Shorten the interval or raise tol."
            )
        times = (edges[:-1, None] + np.diff(edges)[:, None] * _POINTS).ravel()
        values, positive = np.empty((3 * steps, len(varying)), complex), np.empty(3 * steps, bool)
        for part in self._chunks(len(times), 1):
            table = self._generator.table(times[part])
            values[part] = self._flatten(table)[:, varying]
            positive[part] = self.rule not in (SPECTRAL, CUSTOM) and _is_positive(table)
        return Timetable(
            self.rule,
            self._diagonal,
            edges,
            self._operators,
            self._couplings,
            self._varying,
            values.reshape(steps, 3, len(varying)),
            positive.reshape(steps, 3).all(axis=1),
        )

    def workspace(self) -> AbstractContextManager[Work]:
        return workspace(self._entries, self.dim, self._channels, self._phi)

    def _survey(self) -> None:
        """Find which entries are zero and which constant, and how fast each panel is."""
        left, right = self._panels[:-1], self._panels[1:]
        table = self._generator.table(
            nodes(left[:1], right[:1])[:, 0] if len(left) else np.zeros(1)
        )
        first = self._flatten(table)[0]
        self._channels, self._diagonal, self._width = table.F.shape[1], table.diagonal, len(first)
        varies = np.zeros(len(first), bool)
        self._speeds, self._changes = np.zeros((2, len(left)))
        for part in self._chunks(len(left), NODES):
            table = self._generator.table(nodes(left[part], right[part]).ravel())
            varies |= (self._flatten(table) != first).any(axis=0)
            self._speeds[part], self._changes[part] = _pace(table, right[part] - left[part])
        self._used = np.flatnonzero(varies | (first != 0))
        self._entries, self._varying = first[self._used], np.flatnonzero(varies[self._used])
        m, d = self._channels, self.dim
        operators, couplings = np.split(self._used, [np.searchsorted(self._used, (m + 1) * d * d)])
        self._operators = np.column_stack(np.unravel_index(operators, (m + 1, d, d)))
        self._couplings = np.column_stack(np.divmod(couplings - (m + 1) * d * d, max(m, 1)))

    def _chunks(self, count: int, times_each: int) -> Iterator[slice]:
        length = max(_CHUNK // (times_each * self._width), 1)
        return (slice(start, min(start + length, count)) for start in range(0, count, length))

    @staticmethod
    def _flatten(table: Table) -> ComplexArray:
        parts = [-1j * table.effective_hamiltonian(), table.F, table.K]
        count = max(len(part) for part in parts)
        flat = [part.reshape(len(part), -1) for part in parts]
        return np.concatenate([np.broadcast_to(p, (count, p.shape[1])) for p in flat], axis=1)


def transformed(
    generator: NumericGenerator, change: Callable[[Table, RealArray], Table], *, constant: bool
) -> NumericGenerator:
    """The generator with each table changed. Its panels include those of the original."""
    return NumericGenerator(
        generator.dim,
        lambda times: change(generator.table(times), times),
        constant=constant and generator.constant,
        landmarks=lambda end: generator.panels(end).tolist(),
    )


def _is_positive(table: Table) -> np.ndarray:
    rates = np.einsum("naa->na", table.K).real if table.diagonal else np.linalg.eigvalsh(table.K)
    floor = 0.0 if table.diagonal else -1e-13 * np.abs(rates).max(axis=1, keepdims=True, initial=0)
    return (rates >= floor).all(axis=1)


def _pace(table: Table, widths: RealArray) -> tuple[RealArray, RealArray]:
    """Per panel: a bound on the frequencies of a state, and a frequency for the equation's change.

    The second is (∫|f⁗| dt)^¼, the number of steps per unit time that Simpson's rule goes by.
    """
    dim, count = table.H.shape[-1], len(widths) * NODES
    H = table.H - np.einsum("nii->n", table.H)[:, None, None] * np.eye(dim) / dim
    size = np.sqrt(_row_norm(table.F) * _row_norm(table.F.swapaxes(2, 3)))
    strengths = table.K * size[:, :, None] * size[:, None, :]
    speeds = np.broadcast_to(2 * _row_norm(H) + 2 * np.abs(strengths).sum(axis=(1, 2)), count)
    parts = [H, strengths]
    if len(table.F) > 1:
        rates = np.abs(strengths).sum(axis=2) / np.where(size > 0, size, 1)
        parts.append(rates[:, :, None, None] * table.F)
    fourth = np.zeros(len(widths))
    for part in parts:
        if len(part) > 1 and part.size:
            spectrum = np.abs(TO_COEFFICIENTS @ part.reshape(len(widths), NODES, -1))
            fourth = np.maximum(fourth, ((2.0 * np.arange(NODES)) ** 4 @ spectrum).max(axis=1))
    return speeds.reshape(-1, NODES).max(axis=1), (fourth * widths) ** 0.25 / widths


def _row_norm(matrices: ComplexArray) -> RealArray:
    return np.abs(matrices).sum(axis=-1).max(axis=-1)
