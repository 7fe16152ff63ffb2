"""How a state moves between jumps: classical Runge-Kutta steps of a nonlinear equation."""

import numpy as np

from symqu.compiled import inline, routine
from symqu.compiled.calls import call
from symqu.operators import ComplexArray
from symqu.unravelings.reverse_jumps.rules import BASIS, CUSTOM, ORTHOGONAL, Timetable, Work

# The basis rule leaves one basis state, the pivot, out of the jumps if it can. A state keeps its
# pivot for as long as possible, so that reverse jumps find the states that jumps have filled.
FRESH = -1  # no pivot has been chosen
NO_PIVOT = -2  # the basis cannot be reached in this step, and jumps are orthogonal
_STRAIN = 4.0  # the pivot is given up when it makes the rates this many times larger than need be
_ROUNDING = 1e-10


@inline
def square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def overlap(bra: ComplexArray, ket: ComplexArray) -> complex:
    total = 0j
    for i in range(len(ket)):
        total += bra[i].conjugate() * ket[i]
    return total


@inline
def normalise(ket: ComplexArray, out: ComplexArray) -> None:
    norm = 0.0
    for i in range(len(ket)):
        norm += square(ket[i])
    scale = 1 / np.sqrt(norm)
    for i in range(len(ket)):
        out[i] = complex(scale * ket[i].real, scale * ket[i].imag)


@inline
def time_at(table: Timetable, step: int, x: float) -> float:
    """The time at the fraction x of a step."""
    return table.edges[step] + x * (table.edges[step + 1] - table.edges[step])


@inline
def act(table: Timetable, work: Work, step: int, x: float, ket: ComplexArray) -> None:
    """Apply the equation's operators to `ket` at the fraction x of a step; results go to `work`."""
    entries, unit, images, weighted = work.entries, work.unit, work.images, work.weighted
    first, middle, last = (1 - x) * (1 - 2 * x), 4 * x * (1 - x), x * (2 * x - 1)
    for j in range(len(table.varying)):
        a, b, c = table.values[step, 0, j], table.values[step, 1, j], table.values[step, 2, j]
        entries[table.varying[j]] = complex(
            first * a.real + middle * b.real + last * c.real,
            first * a.imag + middle * b.imag + last * c.imag,
        )
    normalise(ket, unit)
    for i in range(len(unit)):
        images[0, i] = 0
        for b in range(len(weighted)):
            images[b + 1, i] = weighted[b, i] = 0
    places, pairs = table.operators, table.couplings
    for e in range(len(places)):
        images[places[e, 0], places[e, 1]] += entries[e] * unit[places[e, 2]]
    for e in range(len(pairs)):
        for i in range(len(unit)):
            weighted[pairs[e, 1], i] += entries[len(places) + e] * images[pairs[e, 0] + 1, i]
    if table.rule == CUSTOM:
        work.phi[0] = np.nan
        if np.isfinite(unit[0].real):
            # Just inside the step, in case Φ is discontinuous at its edge.
            call(work.callback, (time_at(table, step, min(max(x, 1e-9), 1 - 1e-9)),))


@inline
def jump_term(work: Work) -> float:
    """Put J[|ψ⟩⟨ψ|] into work.matrix, and return its squared norm."""
    size = 0.0
    for i in range(len(work.unit)):
        for j in range(len(work.unit)):
            entry = 0j
            for b in range(len(work.weighted)):
                entry += work.weighted[b, i] * work.images[b + 1, j].conjugate()
            work.matrix[i, j] = entry
            size += square(entry)
    return size


@inline
def is_positive(matrix: ComplexArray, margin: float) -> bool:
    """Whether no eigenvalue lies below −margin, by a Cholesky elimination that spoils `matrix`."""
    for k in range(len(matrix)):
        head = matrix[k, k].real + margin
        if not head > 0:
            return False
        for i in range(k + 1, len(matrix)):
            factor = matrix[i, k] * (1 / head)
            for j in range(k + 1, i + 1):
                matrix[i, j] -= factor * matrix[j, k].conjugate()
    return True


@inline
def land_in_basis(work: Work, pivot: int) -> bool:
    """Find rates λ such that Σλ_k|k⟩⟨k| equals J on the complement of ψ, and say if they serve.

    With r = ψ/ψ_p, the vectors |k⟩ − r_k*|p⟩ span that complement, and between them the condition
    reads M_kl = λ_k δ_kl + λ_p r_k r_l*. Where it leaves λ_p free, as for any qubit, λ_p = 0.
    """
    M, r, rates, dim = work.matrix, work.slopes[4], work.landing, len(work.unit)
    size = np.sqrt(jump_term(work))
    inverse = work.unit[pivot].conjugate() * (1 / square(work.unit[pivot]))
    for k in range(dim):
        r[k] = work.unit[k] * inverse
    fit, weight = 0.0, 0.0
    for k in range(dim):
        for j in range(k + 1):
            if k != pivot and j != pivot:
                pair = r[k] * r[j].conjugate()
                M[k, j] += pair * M[pivot, pivot] - r[k] * M[pivot, j]
                M[k, j] -= M[k, pivot] * r[j].conjugate()
                if j < k:
                    fit += (M[k, j] * pair.conjugate()).real
                    weight += square(pair)
    rates[pivot] = fit / weight if weight > _ROUNDING**2 else 0.0
    misfit, total, lowest = 0.0, 0.0, 0.0
    for k in range(dim):
        if k != pivot:
            rates[k] = M[k, k].real - rates[pivot] * square(r[k])
            for j in range(k):
                if j != pivot:
                    misfit += square(M[k, j] - rates[pivot] * r[k] * r[j].conjugate())
        total += abs(rates[k])
        lowest = min(lowest, rates[k])
    if not (misfit <= (_ROUNDING * size) ** 2 and total <= _STRAIN * dim / 2 * size):
        return False
    if lowest >= -_ROUNDING * size:
        return True
    # A negative rate is accepted only where orthogonal jumps would have one too.
    for k in range(dim):
        M[k, pivot] = M[pivot, k] = 0
    return not is_positive(M, _ROUNDING * size)


@inline
def _velocity(rule: int, work: Work, pivot: int, out: ComplexArray) -> float:
    """dψ/dt = −i(H − iΓ/2)ψ − Φ/2, less its part along ψ. Returns the total rate of jumps."""
    unit, total = work.unit, 0.0
    for i in range(len(unit)):
        out[i] = work.images[0, i]
    for b in range(len(work.weighted)):
        total += overlap(work.images[b + 1], work.weighted[b]).real
        if rule in (ORTHOGONAL, BASIS):
            along = overlap(work.images[b + 1], unit)
            total -= (overlap(unit, work.weighted[b]) * along).real
            for i in range(len(unit)):
                out[i] += work.weighted[b, i] * along
    if rule == BASIS and pivot >= 0:
        total = 0.0
        for i in range(len(unit)):
            out[i] -= work.landing[i] * unit[i]
            total += work.landing[i]
    elif rule == CUSTOM:
        total += overlap(unit, work.phi).real
        for i in range(len(unit)):
            out[i] -= 0.5 * work.phi[i]
    along = overlap(unit, out)
    for i in range(len(unit)):
        out[i] -= along * unit[i]
    return total


@inline
def _largest(ket: ComplexArray) -> int:
    """The largest component; among equals the first, whatever the rounding."""
    best = 0
    for i in range(1, len(ket)):
        if square(ket[i]) > (1 + 1e-6) * square(ket[best]):
            best = i
    return best


@inline
def _weights(part: float) -> tuple[float, float, float]:
    """Of the first, each middle and the last stage, for a point at `part` of a step."""
    cubic = 2 * part**3 / 3
    return part - 1.5 * part**2 + cubic, part**2 - cubic, cubic - 0.5 * part**2


@inline
def state_at(work: Work, ket: ComplexArray, span: float, part: float, out: ComplexArray) -> None:
    """The state at `part` of the duration `span` over which `ket` was last advanced."""
    first, middle, last = _weights(part)
    k = work.slopes
    for i in range(len(ket)):
        out[i] = ket[i] + span * (first * k[0, i] + middle * (k[1, i] + k[2, i]) + last * k[3, i])
    normalise(out, out)


@inline
def hazard_at(work: Work, span: float, part: float) -> float:
    """The integral of the total rate up to the same point."""
    first, middle, last = _weights(part)
    k = work.totals
    return span * (first * k[0] + middle * (k[1] + k[2]) + last * k[3])


@inline
def stages(
    table: Timetable,
    work: Work,
    step: int,
    start: float,
    stop: float,
    ket: ComplexArray,
    pivot: int,
) -> int:
    """Take the four stages between two fractions of a step, and return the pivot they used."""
    span = (stop - start) * (table.edges[step + 1] - table.edges[step])
    if table.rule == BASIS and pivot < 0:
        pivot = _largest(ket)
    trial, stage = work.slopes[4], 0
    while stage < 4:
        part = (stage + 1) // 2 * 0.5
        for i in range(len(ket)):
            trial[i] = ket[i] + part * span * work.slopes[stage - 1, i] if stage else ket[i]
        act(table, work, step, start + part * (stop - start), trial)
        if table.rule == BASIS and pivot >= 0 and not land_in_basis(work, pivot):
            pivot, stage = NO_PIVOT if pivot == _largest(ket) else _largest(ket), 0
        else:
            work.totals[stage] = _velocity(table.rule, work, pivot, work.slopes[stage])
            stage += 1
    return pivot


@routine
def advance(
    table: Timetable,
    work: Work,
    step: int,
    start: float,
    stop: float,
    ket: ComplexArray,
    pivot: int,
    out: ComplexArray,
) -> int:
    """Move `ket` between two fractions of a step, forwards or back. Returns the pivot used."""
    pivot = stages(table, work, step, start, stop, ket, pivot)
    span = (stop - start) * (table.edges[step + 1] - table.edges[step])
    state_at(work, ket, span, 1.0, out)
    return pivot
