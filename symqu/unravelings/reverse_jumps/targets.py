"""Where a state can jump, and at what rates."""

import numpy as np

from symqu.compiled import inline, routine
from symqu.compiled.calls import call, integer
from symqu.operators import ComplexArray, RealArray
from symqu.unravelings.reverse_jumps.drift import (
    act,
    is_positive,
    jump_term,
    land_in_basis,
    normalise,
    overlap,
    square,
)
from symqu.unravelings.reverse_jumps.rules import (
    BASIS,
    CHANNELS,
    CUSTOM,
    ORTHOGONAL,
    Timetable,
    Work,
)

_ROUNDING = 1e-13


@inline
def copy(source: ComplexArray, out: ComplexArray) -> None:
    for i in range(len(source)):
        out[i] = source[i]


@inline
def _rate_operator(rule: int, work: Work) -> float:
    """Put the rate operator into work.matrix, and return the size of its rounding errors."""
    R, unit, phi = work.matrix, work.unit, work.phi
    size = jump_term(work)
    if rule in (ORTHOGONAL, BASIS):
        # Projecting on the complement of ψ is the choice Φ = ⟨J⟩ψ − 2Jψ.
        for i in range(len(unit)):
            phi[i] = 0
            for j in range(len(unit)):
                phi[i] -= 2 * R[i, j] * unit[j]
        mean = -0.5 * overlap(unit, phi).real
        for i in range(len(unit)):
            phi[i] += mean * unit[i]
    if rule in (ORTHOGONAL, BASIS, CUSTOM):
        for i in range(len(unit)):
            size += square(phi[i])
            for j in range(len(unit)):
                R[i, j] += 0.5 * (phi[i] * unit[j].conjugate() + unit[i] * phi[j].conjugate())
    return _ROUNDING * np.sqrt(size)


@inline
def _expectation(R: ComplexArray, ket: ComplexArray, image: ComplexArray) -> tuple[float, float]:
    """⟨R⟩ in `ket`, and the length of (R − ⟨R⟩)|ket⟩. `image` is scratch space."""
    for i in range(len(ket)):
        total = 0j
        for j in range(len(ket)):
            total += R[i, j] * ket[j]
        image[i] = total
    value, residual = overlap(ket, image).real, 0.0
    for i in range(len(ket)):
        residual += square(image[i] - value * ket[i])
    return value, np.sqrt(residual)


@inline
def _diagonalise(work: Work) -> None:
    """Eigenvalues to work.values. LAPACK sees the transpose, so the rows become the eigenbras."""
    a = work.zheev
    call(a[0], (a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10]))


@inline
def _norm(matrix: ComplexArray) -> float:
    total = 0.0
    for i in range(len(matrix)):
        total += overlap(matrix[i], matrix[i]).real
    return np.sqrt(total)


@routine
def _by_strength(rates: RealArray, targets: ComplexArray, count: int) -> None:
    for k in range(1, count):
        while k > 0 and abs(rates[k]) > abs(rates[k - 1]):
            rates[k - 1], rates[k] = rates[k], rates[k - 1]
            for i in range(targets.shape[1]):
                targets[k - 1, i], targets[k, i] = targets[k, i], targets[k - 1, i]
            k -= 1


@inline
def _spectrum(
    work: Work,
    rounding: float,
    known: ComplexArray,
    tolerance: float,
    rates: RealArray,
    targets: ComplexArray,
) -> None:
    """The eigenstates of the rate operator, strongest first.

    Known states are tried first: in a degenerate eigenspace any basis is right, and only this
    one keeps the ensemble closed.
    """
    R, values = work.matrix, work.values
    floor, count = rounding, integer(0)
    for n in range(len(known)):
        value, residual = _expectation(R, known[n], work.slopes[4])
        if count < len(R) and abs(value) > floor and residual < tolerance * abs(value):
            for i in range(len(R)):
                for j in range(len(R)):
                    R[i, j] -= value * known[n, i] * known[n, j].conjugate()
            copy(known[n], targets[count])
            # What a near miss leaves behind in R is no jump, and has no sign to speak of.
            rates[count], count, floor = value, count + 1, floor + 2 * residual
    if _norm(R) > floor:
        _diagonalise(work)
        for k in range(len(R)):
            if abs(values[k]) > floor:
                rates[count] = values[k]
                for i in range(len(R)):
                    targets[count, i] = R[k, i].conjugate()
                count += 1
    _by_strength(rates, targets, count)


@inline
def _channels(table: Timetable, work: Work, rates: RealArray, targets: ComplexArray) -> None:
    """γ‖Lψ‖² and Lψ. If K is not diagonal, its eigenvectors are the channels, strongest first."""
    K, values, count = work.matrix, work.values, len(work.weighted)
    for a in range(count):
        for b in range(count):
            K[a, b] = 0
    for e in range(len(table.couplings)):
        K[table.couplings[e, 0], table.couplings[e, 1]] = work.entries[len(table.operators) + e]
    for j in range(count):
        rates[j] = K[j, j].real
        copy(work.images[j + 1], targets[j])
    if not table.diagonal and count:
        rounding = _ROUNDING * _norm(K)
        _diagonalise(work)
        for j in range(count):
            rates[j] = values[j] if abs(values[j]) > rounding else 0.0
            for i in range(len(work.unit)):
                targets[j, i] = 0
                for a in range(count):
                    targets[j, i] += K[j, a].conjugate() * work.images[a + 1, i]
        _by_strength(rates, targets, count)
    for j in range(count):
        rates[j] *= overlap(targets[j], targets[j]).real
        if rates[j] != 0:
            normalise(targets[j], targets[j])


@routine
def find_jumps(
    table: Timetable,
    work: Work,
    step: int,
    x: float,
    ket: ComplexArray,
    pivot: int,
    known: ComplexArray,
    tolerance: float,
    rates: RealArray,
    targets: ComplexArray,
) -> bool:
    """Fill in the rate and the target of each channel at the fraction x of a step.

    Returns False if the numbers are no longer finite.
    """
    act(table, work, step, x, ket)
    for k in range(len(rates)):
        rates[k] = 0
    if not np.isfinite(work.unit[0].real + (work.phi[0].real if table.rule == CUSTOM else 0.0)):
        return False
    if table.rule == CHANNELS:
        _channels(table, work, rates, targets)
    elif table.rule == BASIS and pivot >= 0:
        land_in_basis(work, pivot)
        for k in range(len(ket)):
            rates[k] = work.landing[k]
            for i in range(len(ket)):
                targets[k, i] = i == k
    else:
        rounding = _rate_operator(table.rule, work)
        _spectrum(work, rounding, known, tolerance, rates, targets)
    return True


@inline
def surely_positive(table: Timetable, work: Work, step: int, x: float, ket: ComplexArray) -> bool:
    """A quick test that no rate is negative. False leaves the question open.

    The basis rule has a negative rate only where orthogonal jumps have one.
    """
    if table.rule == CHANNELS:
        return False
    act(table, work, step, x, ket)
    rounding = _rate_operator(table.rule, work)
    return rounding == 0 or is_positive(work.matrix, rounding)
