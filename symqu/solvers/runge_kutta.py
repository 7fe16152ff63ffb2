"""Dormand and Prince's rule of order 8, over steps whose generators are tabulated beforehand."""

import numpy as np
from numpy.typing import NDArray

from symqu.compiled import kernel, routine
from symqu.operators import ComplexArray, RealArray

STAGES = 12


@routine
def _add_sparse(A: ComplexArray, X: ComplexArray, out: ComplexArray) -> None:
    for i in range(len(A)):
        for k in range(len(A)):
            a = A[i, k]
            if a != 0:
                for j in range(len(A)):
                    out[i, j] += a * X[k, j]


@routine
def _combine(weights: RealArray, h: float, slopes: ComplexArray, out: ComplexArray) -> None:
    for s in range(len(weights)):
        w = h * weights[s]
        if w != 0:
            for i in range(len(out)):
                out[i] += w * slopes[s, i]


@kernel
def advance(
    H: ComplexArray,
    G: ComplexArray,
    F: ComplexArray,
    dense: bool,
    rule: RealArray,
    widths: RealArray,
    feeds: RealArray,
    trickle: ComplexArray,
    rtol: float,
    start: ComplexArray,
    slots: NDArray[np.int64],
    found: ComplexArray,
) -> RealArray:
    """Take Hermitian matrices through all steps, and return each one's error in units of `rtol`.

    H, G and F are those of a `Table` at the stages of the steps. The rows of `rule` weigh the
    slopes: for each stage, for the step, and for its errors of order 5 and 3. The last matrix is
    fed `trickle` at the rate `feeds`. The state after a step goes to its slot of `found`, if it
    has one, and `start` is left at the state before the first step that fails.
    """
    count, d = start.shape[0], start.shape[1]
    size = count * d * d
    errors, passed = np.zeros(len(widths)), True
    slopes, work = np.zeros((STAGES, size), np.complex128), np.zeros((4, size), np.complex128)
    state, trial, fifth, third, first = work[0], work[1], work[2], work[3], start.reshape(size)
    X, slope = trial.reshape(count, d, d), slopes.reshape(STAGES, count, d, d)
    squares = np.zeros((5, d, d), np.complex128)
    drift, Y, left, right, product = squares[0], squares[1], squares[2], squares[3], squares[4]

    def add(A: ComplexArray, B: ComplexArray, out: ComplexArray) -> None:
        if dense:
            np.dot(A, B, product)
            for i in range(d):
                for j in range(d):
                    out[i, j] += product[i, j]
        else:
            _add_sparse(A, B, out)

    for i in range(size):
        state[i] = first[i]
    for step in range(len(widths)):
        h = widths[step]
        for stage in range(STAGES):
            row = step * STAGES + stage
            nH, nG, nF = min(row, len(H) - 1), min(row, len(G) - 1), min(row, len(F) - 1)
            if row < max(len(H), len(G)):
                for i in range(d):
                    for j in range(d):
                        drift[i, j] = -1j * H[nH, i, j]
                for b in range(F.shape[1]):
                    for i in range(d):
                        for j in range(d):
                            left[i, j] = -0.5 * F[nF, b, j, i].conjugate()
                    add(left, G[nG, b], drift)
            for i in range(size):
                trial[i] = state[i]
            _combine(rule[stage], h, slopes, trial)
            for n in range(count):
                # L[X] = Y + Y† with Y = drift X + ½ Σ G (F X)†, where operators act from the left.
                Y.fill(0)
                add(drift, X[n], Y)
                for b in range(F.shape[1]):
                    left.fill(0)
                    add(F[nF, b], X[n], left)
                    for i in range(d):
                        for j in range(d):
                            right[i, j] = 0.5 * left[j, i].conjugate()
                    add(G[nG, b], right, Y)
                feed = feeds[step] if n == count - 1 else 0.0
                for i in range(d):
                    for j in range(d):
                        slope[stage, n, i, j] = Y[i, j] + Y[j, i].conjugate() + feed * trickle[i, j]
        for i in range(size):
            trial[i], fifth[i], third[i] = state[i], 0, 0
        for k in range(3):
            _combine(rule[STAGES + k], h, slopes, work[1 + k])
        e5 = e3 = 0.0
        for i in range(size):
            scale = rtol * (0.1 + max(abs(trial[i].real), abs(trial[i].imag)))
            e5 += (fifth[i].real / scale) ** 2 + (fifth[i].imag / scale) ** 2
            e3 += (third[i].real / scale) ** 2 + (third[i].imag / scale) ** 2
            state[i] = trial[i]
        errors[step] = e5 / np.sqrt((e5 + 0.01 * e3) * size) if e5 else 0.0
        passed = passed and errors[step] <= 1
        if passed:
            for i in range(size):
                first[i] = state[i]
                if slots[step] >= 0:
                    found[slots[step], i] = state[i]
    return errors
