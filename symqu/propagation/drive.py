"""Matrices that depend on time, as a solver needs them."""

from collections.abc import Sequence

import numpy as np

from symqu.errors import InputError
from symqu.formulas import panels
from symqu.formulas.matrices import MatrixFormulas
from symqu.formulas.operator_in_time import together
from symqu.limits import MAX_TIME_PANELS
from symqu.operators import Array, ComplexArray, RealArray, arrays, dagger, inputs
from symqu.operators.conditions import hermitian_defect
from symqu.operators.parameters import Values, value_of
from symqu.operators.pulses import split_pulses
from symqu.tolerances import NEGLIGIBLE, SIMULTANEOUS


class Drive:
    """A Hamiltonian with its instantaneous pulses, and further operators with the same unit.

    `operators` are these without the pulses, and share their coefficients. A pulse at t = 0
    counts, and a state at the time of a pulse is the one after it.
    """

    def __init__(
        self, H: Array, others: Sequence[Array] = (), values: Values | None = None
    ) -> None:
        rest, areas = split_pulses(H)
        self.operators = MatrixFormulas([rest, *others]).bind(values or {})
        self.pulse_times, self.pulses = _unitaries(areas, len(H), values or {})

    def __call__(self, times: RealArray) -> list[ComplexArray]:
        """Each operator, of shape (times or 1, d, d)."""
        found = together(self.operators, times)
        # Roots of negative numbers and Python functions get past the symbolic check.
        with np.errstate(invalid="ignore"):
            defect, size = hermitian_defect(found[0])
            wrong = defect > NEGLIGIBLE * size.max(initial=0)
        if wrong.any():
            raise InputError(f"H_S is not Hermitian at t = {times[wrong.argmax()]:.6g}.")
        return found

    def edges(self, end: float, weights: Sequence[float] = ()) -> RealArray:
        """Of panels on which all operators are polynomials. Steps and pulses lie on them.

        `weights` turn the further operators into rates, if they are not.
        """
        coefficients, dim = self.operators[0].coefficients, self.operators[0].shape[0]
        marks = [*coefficients.breakpoints(end), *self.pulse_times]
        if all(operator.constant for operator in self.operators):
            return np.unique(np.clip([0, end, *marks], 0, end))

        scales = np.ones(len(self.operators))
        if len(weights):  # a bath's density may hold the unit, so each counts by its own size too
            close = np.unique(np.clip([0, end, *marks], 0, end))
            close = np.union1d(close, coefficients.cuts(close))
            found = self(panels.nodes(close[:-1], close[1:]).ravel())[1:]
            sizes = [np.nanmax(np.abs(x), initial=0) or np.inf for x in found]
            scales[1:] = np.maximum(weights, 1 / end / np.array(sizes))

        def entries(times: RealArray) -> ComplexArray:
            pairs = zip(self(times), scales, strict=True)
            return np.hstack([w * x.reshape(len(x), -1) for x, w in pairs if len(x) == len(times)])

        reason = "the drive diverges"
        return panels.resolve(entries, end, marks, reason, coefficients.cuts, dim, MAX_TIME_PANELS)

    def on_pulses(self, times: RealArray) -> RealArray:
        """With each time that misses a pulse by rounding alone moved on it."""
        if not len(self.pulse_times):
            return times
        following = np.searchsorted(self.pulse_times, times).clip(max=len(self.pulse_times) - 1)
        gaps = self.pulse_times[following] - times
        return np.where(
            (gaps > 0) & (gaps <= SIMULTANEOUS * times), self.pulse_times[following], times
        )


def _unitaries(areas: dict, dim: int, values: Values) -> tuple[RealArray, ComplexArray]:
    """The times from 0 on, and exp(−i area) at each. Pulses at one time act as one."""
    times, sums = list[float](), list[ComplexArray]()
    for time, area in sorted(
        ((value_of(x, values).real, A) for x, A in areas.items()), key=lambda x: x[0]
    ):
        numbers = arrays.evaluate(area, values)
        if times and time - times[-1] <= SIMULTANEOUS * time:
            sums[-1] = sums[-1] + numbers
        elif time >= 0:
            times.append(time)
            sums.append(numbers)
    for time, area in zip(times, sums, strict=True):
        inputs.require_hermitian(area, f"The pulse at t = {time:.6g}")
    angles, axes = np.linalg.eigh(np.reshape(sums, (-1, dim, dim)))
    return np.array(times, float), (axes * np.exp(-1j * angles)[:, None]) @ dagger(axes)
