"""Arithmetic on discs of the complex plane: bounds on a formula that hold between any samples.

A function of time is enclosed on several discs round each panel at once. The first row of every
array is the real panel itself, and the others reach beyond it. Where the function may not be
analytic on a disc, its radius there is infinite. Rounding is ignored, since a bound has to be
right only to within a factor.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

REACH = np.array([[1.0], [2.0], [4.0], [16.0]])  # in half-widths of the panel
_ON_AXIS = REACH == 1

_POINTS = chebyshev.chebpts1(16)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, 15)).T
_GROWTH = (1 + np.sqrt(2)) ** np.arange(16)  # of Tₙ on the unit disc


class Disc(NamedTuple):
    """|f − centre| ≤ radius, and low ≤ log|f| ≤ high, which survives where exp(1000) does not."""

    centre: Any  # the value in the middle of each panel, (panels,)
    radius: Any  # (reaches, panels), as are the others
    low: Any
    high: Any


def disc(centre: Any, radius: Any = 0.0, low: Any = -np.inf, high: Any = np.inf) -> Disc:
    """Each of the two bounds, tightened by the other. NaN stands for "unknown"."""
    size = np.abs(centre)
    low = np.fmax(np.fmax(low, np.log(size - radius)), -np.inf)
    high = np.fmin(np.fmin(high, np.log(size + radius + 1e-300)), np.inf)
    if (lost := np.isnan(size)).any():
        centre, size, radius = (
            np.where(lost, x, y) for x, y in ((0, centre), (0, size), (np.inf, radius))
        )
    return Disc(centre, np.fmin(radius, size + np.exp(high)), low, high)


def where(condition: Any, a: Disc, b: Disc) -> Disc:
    return Disc(*(np.where(condition, x, y) for x, y in zip(a, b, strict=True)))


def add(a: Disc, b: Disc) -> Disc:
    least = (x.low + np.log1p(-np.exp(y.high - x.low)) for x, y in ((a, b), (b, a)))
    high = np.logaddexp(a.high, b.high)
    return disc(a.centre + b.centre, a.radius + b.radius, np.fmax(*least), high)


def times(a: Disc, b: Disc) -> Disc:
    radius = np.abs(a.centre) * b.radius + a.radius * (np.abs(b.centre) + b.radius)
    return disc(a.centre * b.centre, radius, a.low + b.low, a.high + b.high)


def scaled(a: Disc, factor: Any) -> Disc:
    size = np.abs(factor)
    return Disc(a.centre * factor, a.radius * size, a.low + np.log(size), a.high + np.log(size))


def conjugate(a: Disc) -> Disc:
    """Of the function that is f's conjugate on the real axis, and analytic like f."""
    return a._replace(centre=np.conj(a.centre))


def power(a: Disc, n: float) -> Disc:
    ratio, whole = a.radius / np.abs(a.centre), float(n).is_integer()
    low, high = (n * a.low, n * a.high) if n > 0 else (n * a.high, n * a.low)
    centre = np.power(a.centre, n) if whole else np.power(a.centre + 0j, n)
    if whole and n > 0:
        radius = (np.abs(a.centre) + a.radius) ** n * -np.expm1(-n * np.log1p(ratio))
        return disc(centre, radius, low, high)
    radius = np.abs(centre) * np.expm1(-abs(n) * np.log1p(-ratio))
    if not whole:
        branches = np.isneginf(a.low) & (a.radius > 0) & ~_ON_AXIS
        high = np.where(branches, np.inf, high)
    return disc(centre, np.where(np.abs(centre) > 0, radius, np.nan), low, high)


def exp(a: Disc) -> Disc:
    level = np.real(a.centre)
    radius = np.exp(level + a.radius) * -np.expm1(-a.radius)
    return disc(np.exp(a.centre), radius, level - a.radius, level + a.radius)


def log(a: Disc) -> Disc:
    centre = np.log(a.centre + 0j)
    centre = np.where(np.isfinite(centre), centre, np.atleast_2d(a.high)[0])
    # An analytic function cannot vary much more than its real part does.
    return disc(centre, np.fmin(-np.log1p(-a.radius / np.abs(a.centre)), 4 * (a.high - a.low)))


def modulus(a: Disc) -> Disc:
    """For an argument that, if it is real, keeps its sign on the panel."""
    real = scaled(a, np.where(np.real(a.centre) < 0, -1.0, 1.0))
    if not np.any(np.imag(a.centre)):
        return real
    return where(np.imag(a.centre) == 0, real, power(times(a, conjugate(a)), 0.5))


def wave(a: Disc, value: Any, slope: Any) -> Disc:
    """Of sin, cos or sinc, none of whose derivatives exceeds exp|Im z|."""
    height = np.abs(np.imag(a.centre))
    radius = np.abs(slope) * a.radius + np.exp(height + a.radius) * a.radius**2 / 2
    return disc(value, radius, high=np.where(_ON_AXIS & (height == 0), 0, height + a.radius))


def special(a: Disc, function: Callable[[Any], Any], bound: float) -> Disc:
    """Of a named function, which `bound` bounds on the real axis, from its Chebyshev series.

    Such a function has no feature narrower than 1, or than its distance from the origin, that the
    series would not show. It is the argument that makes a pulse narrow.
    """
    centre = np.real(a.centre)
    real = np.imag(a.centre) == 0
    near = real & (a.radius <= np.maximum(3, 0.7 * np.abs(centre))) & np.isfinite(a.radius)
    points = (centre[..., None] + a.radius[..., None] * _POINTS)[near]
    series = np.abs(function(points.ravel()).reshape(points.shape) @ _TO_SERIES)
    terms = np.maximum(series - 1e-13 * series.max(axis=1, keepdims=True, initial=0), 0) * _GROWTH
    total, radius = terms[:, 1:].sum(axis=1), np.full(near.shape, np.inf)
    radius[near] = np.where(terms[:, -3:].sum(axis=1) <= total / 20, 2 * total, np.inf)
    return disc(function(centre), radius, high=np.where(_ON_AXIS & real, np.log(bound), np.inf))
