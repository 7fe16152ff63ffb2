"""ẏ = Dy + M₀y + Σ f_k(t) M_k y for sparse M, by Krogstad's exponential Runge-Kutta rule.

The diagonal D holds the fast decay of the auxiliary matrices. It is integrated exactly, so that
it does not limit the step. The rule has order four, and its error is estimated at order three.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from symqu.compiled import kernel, routine
from symqu.operators import ComplexArray, RealArray

Sparse = tuple[NDArray[np.int64], NDArray[np.uint32], ComplexArray]  # CSR of [M₀ M₁ …]
Drive = tuple[RealArray, ComplexArray]  # edges, and Chebyshev series (panels, terms, k)

# The entries of `clock`, which lets a call go on where the last one stopped.
TIME, STEP, STOP, TAKEN, ERROR = range(5)


@routine
def _slope(
    matrix: Sparse,
    drive: Drive,
    time: float,
    y: ComplexArray,
    stack: ComplexArray,
    out: ComplexArray,
) -> None:
    starts, columns, entries = matrix
    edges, series = drive
    size = y.shape[1]
    panel = min(max(int(np.searchsorted(edges, time)) - 1, 0), len(edges) - 2)
    x = 2 * (time - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
    for c in range(len(y)):
        source = stack if series.shape[2] else y[c]
        for k in range(series.shape[2]):
            now = before = 0j
            for n in range(series.shape[1] - 1, 0, -1):
                now, before = 2 * x * now - before + series[panel, n, k], now
            factor = x * now - before + series[panel, 0, k]
            for i in range(size):
                stack[i], stack[(k + 1) * size + i] = y[c, i], factor * y[c, i]
        for i in range(size):
            total = 0j
            for j in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                total += entries[j] * source[columns[j]]
            out[c, i] = total


@routine
def _phi(z: complex) -> tuple[complex, complex, complex, complex]:
    """e^z and φ₁, φ₂, φ₃, where φ_k = 1/k! + z φ_{k+1}."""
    if z.real**2 + z.imag**2 > 0.25:
        inverse, whole = 1 / z, cmath.exp(z)
        first = (whole - 1) * inverse
        second = (first - 1) * inverse
        return whole, first, second, (second - 0.5) * inverse
    third = 1 + 0j
    for n in range(14, 3, -1):
        third = 1 + third * z * (1 / n)
    third *= 1 / 6
    second = 0.5 + z * third
    first = 1 + z * second
    return 1 + z * first, first, second, third


@routine
def _weigh(diagonal: ComplexArray, h: float, w: ComplexArray) -> None:
    for i in range(len(diagonal)):
        root, half, quarter, _ = _phi(diagonal[i] * (h / 2))
        whole, first, second, third = _phi(diagonal[i] * h)
        w[0, i], w[1, i], w[2, i] = root, half * (h / 2), quarter * h
        w[3, i], w[4, i], w[5, i], w[6, i] = whole, first * h, second * h, third * h


@routine
def _step(
    matrix: Sparse,
    drive: Drive,
    time: float,
    h: float,
    arrival: float,
    w: ComplexArray,
    y: ComplexArray,
    work: ComplexArray,
    stack: ComplexArray,
    scales: RealArray,
) -> float:
    """From y and its slope in work[0], leaves the next y in work[5] and its slope in work[4]."""
    a, b, c, d, e, new = work[0], work[1], work[2], work[3], work[4], work[5]
    inputs, size = y.shape
    for k in range(inputs):
        for i in range(size):
            new[k, i] = w[0, i] * y[k, i] + w[1, i] * a[k, i]
    _slope(matrix, drive, time + h / 2, new, stack, b)
    for k in range(inputs):
        for i in range(size):
            new[k, i] += w[2, i] * (b[k, i] - a[k, i])
    _slope(matrix, drive, time + h / 2, new, stack, c)
    for k in range(inputs):
        for i in range(size):
            e[k, i] = w[3, i] * y[k, i] + w[4, i] * a[k, i]
            new[k, i] = e[k, i] + 2 * w[5, i] * (c[k, i] - a[k, i])
    _slope(matrix, drive, arrival, new, stack, d)
    for k in range(inputs):
        for i in range(size):
            middle, ends = b[k, i] + c[k, i], a[k, i] + d[k, i]
            new[k, i] = e[k, i] + w[5, i] * (2 * middle - 2 * a[k, i] - ends)
            new[k, i] += 4 * w[6, i] * (ends - middle)
    _slope(matrix, drive, arrival, new, stack, e)
    worst = 0.0
    for k in range(inputs):
        for i in range(size):
            error = (4 * w[6, i] - w[5, i]) * (e[k, i] - d[k, i])
            square = (error.real**2 + error.imag**2) / scales[k] ** 2
            if not square <= worst:
                worst = square if square < np.inf else np.inf
    return math.sqrt(worst)


@routine
def _observe(y: ComplexArray, own: int, scales: RealArray, peaks: RealArray) -> None:
    """Keep the largest size of the state so far, and of each element in units of that."""
    for k in range(len(y)):
        for i in range(own):
            scales[k] = max(scales[k], abs(y[k, i]))
        for i in range(y.shape[1]):
            peaks[i] = max(peaks[i], (y[k, i].real ** 2 + y[k, i].imag ** 2) / scales[k] ** 2)


@kernel
def advance(
    matrix: Sparse,
    diagonal: ComplexArray,
    drive: Drive,
    y: ComplexArray,
    stops: RealArray,
    clock: RealArray,
    outputs: ComplexArray,
    scales: RealArray,
    peaks: RealArray,
    tol: float,
    longest: float,
    attempts: int,
    until: int,
) -> None:
    """Step y (inputs, size) through the first `until` stops, and write its first elements at each.

    The errors of all steps, relative to `scales`, add up to about `tol`. `peaks` gets the largest
    squared size of each element in each of some equal parts of the interval.
    """
    time, wanted, stop, end = clock[TIME], clock[STEP], int(clock[STOP]), stops[-1]
    work, w = np.empty((6, *y.shape), np.complex128), np.empty((7, y.shape[1]), np.complex128)
    stack = np.empty((drive[1].shape[2] + 1) * y.shape[1], np.complex128)
    h, own, stale = 0.0, outputs.shape[2], True
    while stop < until and attempts > 0:
        if time >= stops[stop]:
            for k in range(len(y)):
                for i in range(own):
                    outputs[stop, k, i] = y[k, i]
            stop += 1
            stale |= drive[1].shape[2] > 0  # the drive may have a step here
            continue
        if stale:
            _slope(matrix, drive, np.nextafter(time, np.inf), y, stack, work[0])
        attempts, stale = attempts - 1, False
        parts = np.ceil((stops[stop] - time) / min(wanted, longest))
        if abs((stops[stop] - time) / parts - h) > 1e-12 * h:
            h = (stops[stop] - time) / parts
            _weigh(diagonal, h, w)
        arrival = stops[stop] if parts == 1 else time + h
        error = _step(matrix, drive, time, h, arrival, w, y, work, stack, scales)
        # The first steps, which follow a fast transient, get more than their share by length.
        allowed = tol * (0.7 * h / end + 10 / (30 + clock[TAKEN]) ** 2) + 1e-15
        factor = min(max(0.9 * (allowed / (error + 1e-300)) ** (1 / 3), 0.2), 3.0)
        if error > allowed or factor > 1.2:  # a new length costs new weights
            wanted = h * factor if error > allowed else max(wanted, h * factor)
        if error <= allowed:
            for k in range(len(y)):
                for i in range(y.shape[1]):
                    y[k, i], work[0, k, i] = work[5, k, i], work[4, k, i]
            part = min(int(len(peaks) * (time + h / 2) / end), len(peaks) - 1)
            _observe(y, own, scales, peaks[part])
            time = arrival
            clock[TAKEN] += 1
            clock[ERROR] += error
    clock[TIME], clock[STEP], clock[STOP] = time, wanted, stop
