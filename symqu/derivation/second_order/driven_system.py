"""A driven system up to some time: its coupling operators, and what they can tell of a bath."""

from functools import lru_cache

import numpy as np

from symqu.formulas import panels
from symqu.formulas.matrices import MatrixFormulas
from symqu.formulas.operator_in_time import OperatorInTime
from symqu.formulas.series import Convolution, Series
from symqu.formulas.spectral import may_change
from symqu.hierarchy import exponentials
from symqu.hierarchy.spectra import Spectrum
from symqu.limits import MAX_TIME_PANELS
from symqu.model.field import Transform, Weight
from symqu.model.hamiltonian import Hamiltonian
from symqu.operators import ComplexArray, RealArray, arrays, dagger
from symqu.operators.parameters import Values
from symqu.propagation import propagators
from symqu.propagation.free import FreeEvolution
from symqu.propagation.grid import check_size, subdivide
from symqu.tolerances import DRIVEN_MEMORY

_PHASE = 4.0  # that a constant H_S may add across a panel
_INSTANT = 1e-100  # the one panel of an interval of no length


class DrivenSystem:
    """The A_j(t) in the interaction picture of the drive, each scaled to unit size."""

    def __init__(
        self, hamiltonian: Hamiltonian, values: Values, end: float, fading: float = 0.0
    ) -> None:
        self.dim, self.end, self._fading = hamiltonian.dim, end, fading
        free, span = FreeEvolution(hamiltonian.H_S, values), end or _INSTANT
        operators = [MatrixFormulas([A]).bind(values)[0] for A, _ in hamiltonian.coupling]
        own = (_edges(A, span) for A in operators if not A.constant)
        self.edges = edges = np.unique(
            np.concatenate([_free_edges(hamiltonian, free, values, span), *own])
        )
        times = panels.nodes(edges[:-1], edges[1:])
        check_size(len(times), 64.0 * times.size * len(operators) * self.dim**2)
        U, self.A, sizes = free(times.ravel()), list[Series](), []
        for operator in operators:
            A = propagators.multiply(dagger(U), propagators.multiply(operator(times.ravel()), U))
            sizes.append(np.abs(A).max())
            scaled = A.reshape(*times.shape, -1) / (sizes[-1] or 1)
            self.A.append(Series(edges, panels.TO_COEFFICIENTS @ scaled))
        self.sizes = np.array(sizes)
        self._convolutions: dict[tuple, Convolution] = {}
        self._fits: dict[tuple, exponentials.Exponentials] = {}
        self.speed, self._jumps = self._variation()

    def operators(self, times: RealArray) -> ComplexArray:
        """Shape (times, j, d, d)."""
        stack = np.array([A(times) for A in self.A], complex)
        return stack.reshape(len(self.A), len(times), self.dim, self.dim).swapaxes(0, 1)

    def commutes(self) -> bool:
        """Whether the A_j do at all pairs of times, as in pure dephasing with π pulses."""
        series = np.concatenate([A.coefficients.reshape(-1, self.dim**2) for A in self.A])
        _, sizes, rows = np.linalg.svd(series, full_matrices=False)
        span = rows[sizes > 1e-9 * sizes[0]].reshape(-1, self.dim, self.dim)
        return len(span) <= self.dim and all(np.abs(A @ span - span @ A).max() < 1e-7 for A in span)

    def remembered(
        self, k: int, source: Transform, shift: float, strength: float
    ) -> tuple[Convolution, float]:
        """∫₀ᵗ source(s) e^{−i·shift·s} A_k(t − s) ds, and what its error can do to a state.

        `strength` is the factor of the integral in the generator.
        """
        # Rounded upwards, so that terms and parameter values share their fits.
        strength *= 4 * (1 + self._jumps)
        bandwidth, level = _above(self.speed + abs(shift), 4), _above(strength, 16)
        if (key := (source.weight, self.end, bandwidth, level)) not in self._fits:
            self._fits[key] = (_fit.__wrapped__ if may_change(key[0].function) else _fit)(*key)
        fit = self._fits[key]
        if (own := (k, source.sign, shift, key)) not in self._convolutions:
            amplitudes, rates = (x.conj() if source.sign > 0 else x for x in (fit.left, fit.rates))
            self._convolutions[own] = Convolution(
                self.A[k], amplitudes, rates + self._fading + 1j * shift
            )
        return self._convolutions[own], fit.error * strength / level

    def _variation(self) -> tuple[float, float]:
        """The mean speed of the A_j, and how far they move much faster than that."""
        if not self.A:
            return 0.0, 0.0
        times = panels.nodes(self.edges[:-1], self.edges[1:]).ravel()
        moves = np.zeros(len(times) - 1)
        for A in self.A:
            values = (panels.polynomials(panels.POINTS) @ A.coefficients).reshape(len(times), -1)
            moves = np.maximum(moves, np.abs(np.diff(values, axis=0)).max(axis=1))
        speed = (1 + moves.sum()) / self.edges[-1]
        return speed, moves[moves > 4 * speed * np.diff(times)].sum()


def _free_edges(
    hamiltonian: Hamiltonian, free: FreeEvolution, values: Values, end: float
) -> RealArray:
    if free.drive is not None:
        return free.edges(end)
    spread = np.ptp(np.linalg.eigvalsh(arrays.evaluate(hamiltonian.H_S, values)))
    return subdivide(np.array([0, end]), spread * end / _PHASE)


def _edges(A: OperatorInTime, end: float) -> RealArray:
    """Of panels on which A has half its degree to spare. It has no definite unit."""
    marks = np.unique(np.clip([0, end, *A.coefficients.breakpoints(end)], 0, end))
    close = np.union1d(marks, A.coefficients.cuts(marks))
    size = np.nanmax(np.abs(A(panels.nodes(close[:-1], close[1:]).ravel())), initial=0) or 1

    def entries(times: RealArray) -> ComplexArray:
        return np.multiply(A(times), 100 / (size * end), dtype=complex)

    reason, cuts = "a coupling diverges", A.coefficients.cuts
    edges = panels.resolve(entries, end, marks.tolist(), reason, cuts, A.shape[0], MAX_TIME_PANELS)
    return subdivide(edges, 2)


def _above(x: float, base: int) -> float:
    return float(base ** np.ceil(np.log(x) / np.log(base)))


@lru_cache(maxsize=64)
def _fit(weight: Weight, end: float, speed: float, strength: float) -> exponentials.Exponentials:
    """Of ∫ weight e^{−iωs} dω. White noise would give the rates a value at t = 0."""
    spectra = Spectrum.of([(1.0, weight)], end), Spectrum.of([], end)
    bandwidth = speed + exponentials.response(*spectra, strength, end)
    sensitivity = exponentials.Sensitivity(end, bandwidth, strength)
    return exponentials.exponentials(*spectra, False, sensitivity, DRIVEN_MEMORY, white=False)
