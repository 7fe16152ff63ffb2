"""Cut an interval of time into panels on which a function is a low polynomial."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from symqu.errors import LimitError, SingularGeneratorError
from symqu.operators import ComplexArray, RealArray

NODES = 24
MAX_PANELS = 50_000
# A rate times a duration has no unit, so this means the same in seconds and in nanoseconds.
_TOLERANCE = 1e-11
_CHUNK = 64

_POINTS = chebyshev.chebpts1(NODES)
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, NODES - 1))


def nodes(left: RealArray, right: RealArray) -> RealArray:
    """Chebyshev points strictly inside each panel, shape (panels, NODES)."""
    return left[:, None] + (right - left)[:, None] * (_POINTS + 1) / 2


def resolve(
    entries: Callable[[RealArray], ComplexArray],
    end: float,
    landmarks: Sequence[float],
    singularity: str,
) -> RealArray:
    """Bisect [0, end], starting from the landmarks, until `entries` is resolved everywhere."""
    edges = np.unique([0.0, end, *(mark for mark in landmarks if 0 < mark < end)])
    found, count = [edges], len(edges)
    # Earliest first, so that an error names the first singular time and later ones cost nothing.
    pending = np.column_stack([edges[:-1], edges[1:]])
    while len(pending):
        (left, right), pending = pending[:_CHUNK].T, pending[_CHUNK:]
        error = _integrated_error(entries, left, right)
        middle = (left + right) / 2
        atomic = right - left <= np.maximum(1e-13 * right, 1e-60 * end)
        if (stuck := atomic & ~(error < 1e-7)).any():
            raise _pole(entries, left, right, stuck, singularity)
        split = ~(error <= _TOLERANCE) & ~atomic
        halves = np.column_stack([left, middle, middle, right])[split].reshape(-1, 2)
        pending = np.concatenate([halves, pending])
        found.append(middle[split])
        count += int(split.sum())
        if count > MAX_PANELS:
            raise LimitError(
                f"The generator varies too fast to follow up to t = {end:.6g}: {MAX_PANELS} time "
                f"panels reach only t = {left[0]:.6g}. Shorten the interval, or move to a "
                "rotating frame."
            )
    return np.unique(np.concatenate(found))


def _integrated_error(
    entries: Callable[[RealArray], ComplexArray], left: RealArray, right: RealArray
) -> RealArray:
    values = entries(nodes(left, right).ravel()).reshape(len(left), NODES, -1)
    with np.errstate(invalid="ignore"):
        tail = np.abs(TO_COEFFICIENTS[-4:] @ values).max(axis=(1, 2), initial=0)
        rounding = 1e-14 * np.abs(values).max(axis=(1, 2), initial=0)
        return np.maximum(tail - rounding, 0) * (right - left)


def _pole(
    entries: Callable[[RealArray], ComplexArray],
    left: RealArray,
    right: RealArray,
    stuck: np.ndarray,
    singularity: str,
) -> SingularGeneratorError:
    time = float(left[stuck][0])
    return SingularGeneratorError(
        f"At t = {time:.6g} {singularity}. No master equation passes that time: end tlist before it.",
        time,
    )
