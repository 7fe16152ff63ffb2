"""The system's own evolution, which takes one picture to the other."""

import numpy as np

from symqu.formulas import panels
from symqu.operators import Array, ComplexArray, RealArray, arrays, dagger
from symqu.operators.parameters import Values
from symqu.operators.pulses import depends_on_time
from symqu.propagation import propagators
from symqu.propagation.drive import Drive
from symqu.propagation.grid import check_size, subdivide
from symqu.propagation.times import require_room

_PHASE = 2.0  # across a panel at most, for which Picard's iteration loses no digit


class FreeEvolution:
    """U_S(t): from the spectrum of a constant H_S, and otherwise by integration, to about 1e-10.

    With a drive it lacks the phase that the trace of H_S gives, which no state shows.
    """

    def __init__(self, H_S: Array, values: Values | None = None) -> None:
        self.dim, self.drive = len(H_S), Drive(H_S, (), values) if depends_on_time(H_S) else None
        if self.drive is None:
            self._energies, self._vectors = np.linalg.eigh(arrays.evaluate(H_S, values))
        self._edges = np.zeros(0)

    def __call__(self, times: RealArray) -> ComplexArray:
        """Shape (times, d, d). At the time of an instantaneous pulse, that is included."""
        require_room(times, self.dim)
        if self.drive is None:
            phases = np.exp(-1j * np.outer(times, self._energies))
            return (self._vectors * phases[:, None, :]) @ dagger(self._vectors)
        times = self.drive.on_pulses(times)
        edges = self.edges(float(times.max(initial=0)))
        which = np.searchsorted(edges, times, "right") - 1
        U, inside = self._starts[which], np.flatnonzero(times > edges[which])
        for part in propagators.chunks(len(inside), 16 * panels.NODES * self.dim**2):
            rows, panel = inside[part], which[inside[part]]
            x = 2 * (times[rows] - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
            U[rows] = np.einsum("nk,nkij->nij", panels.polynomials(x), self._series[panel])
        return U

    def edges(self, end: float) -> RealArray:
        """Of panels up to `end` or beyond, on which a driven U_S is a polynomial."""
        if self.drive is not None and not (len(self._edges) and end <= self._edges[-1]):
            self._integrate(self.drive, end)
        return self._edges

    def _integrate(self, drive: Drive, end: float) -> None:
        edges, d = drive.edges(end) if end else np.zeros(1), self.dim
        phases = propagators.size(self._rates(drive, edges)).max(axis=1, initial=0) * 2
        # A panel that just resolves a strong drive has no degree to spare for its exponential.
        parts = np.ceil(phases / _PHASE) + (phases > 0.01)
        check_size(parts.sum(), 64.0 * parts.sum() * panels.NODES * d * d)
        edges = np.unique(subdivide(edges, parts.clip(1).astype(np.int64)))
        rates = self._rates(drive, edges)
        steps = propagators.in_chunks(
            lambda part: _picard(rates[part]), len(rates), 16 * panels.NODES * d * d
        )
        starts = np.tile(np.eye(d, dtype=complex), (len(edges), 1, 1))
        reached = drive.pulse_times <= end
        starts[np.searchsorted(edges, drive.pulse_times[reached])] = drive.pulses[reached]
        for k, step in enumerate(steps[:, -1]):
            starts[k + 1] = starts[k + 1] @ step @ starts[k]
        values = propagators.multiply(steps[:, :-1], starts[:-1, None])
        self._edges, self._starts = edges, starts
        self._series = np.einsum("kn,pnij->pkij", panels.TO_COEFFICIENTS, values, optimize=True)

    def _rates(self, drive: Drive, edges: RealArray) -> ComplexArray:
        """−iH at the nodes, in each panel's own time on [−1, 1]."""
        times, d = panels.nodes(edges[:-1], edges[1:]), self.dim
        require_room(times.ravel(), d)
        H = np.broadcast_to(drive(times.ravel())[0], (times.size, d, d))
        halves = np.diff(edges)[:, None, None, None] / 2
        return -1j * halves * propagators.traceless(H).reshape(*times.shape, d, d)


def _picard(rates: ComplexArray) -> ComplexArray:
    """The propagators from each panel's start to its nodes and to its end."""
    count, nodes, d, _ = rates.shape
    U = np.broadcast_to(np.eye(d, dtype=complex), (count, nodes + 1, d, d))
    for _ in range(propagators.taylor_degree(2 * propagators.size(rates).max(initial=0))):
        slopes = propagators.multiply(rates, U[:, :-1]).reshape(count, nodes, d * d)
        U = np.eye(d) + (panels.INTEGRAL @ slopes).reshape(count, nodes + 1, d, d)
    return U
