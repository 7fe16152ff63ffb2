"""A function of frequency as polynomials on panels, with no scale assumed for the frequency."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from symqu.errors import InputError, LimitError, warn
from symqu.operators import RealArray

POINTS, WEIGHTS = legendre.leggauss(32)
_POLYNOMIALS = legendre.legvander(POINTS, 31)
TO_SERIES = (_POLYNOMIALS * WEIGHTS[:, None]) * (np.arange(32) + 0.5)  # values @ this
_INSET = np.array([-1 + 1e-9, 1 - 1e-9])
_TO_EDGES = TO_SERIES @ legendre.legvander(_INSET, 31).T

_TOLERANCE = 1e-14  # of one panel, relative to the integral of the modulus
_MAX_PANELS = 100_000


@dataclass(frozen=True)
class Density:
    """W(ω) on 0 ≤ low ≤ ω ≤ high, with the frequencies at which it has steps or narrow peaks."""

    name: str
    at: Callable[[RealArray], RealArray]
    low: float
    high: float
    marks: RealArray
    blind: bool  # a Python function: nothing tells where to look, so look closer everywhere


@dataclass(frozen=True)
class Panels:
    left: RealArray
    right: RealArray
    values: RealArray  # at the Gauss points, (panels, 32)


def cover(density: Density, order: int, shift: float, horizon: float, earliest: float) -> Panels:
    """Panels for ∫ W(ω) K_p(ω − shift, t) dω, for earliest ≤ t ≤ horizon.

    Each is narrower than its distance from `shift`, or so narrow that the kernel hardly turns.
    """

    def importance(left: RealArray, right: RealArray) -> RealArray:
        """The panel's width times a bound on the kernel there."""
        distance = np.maximum(np.maximum(left - shift, shift - right), 1 / horizon)
        return (right - left) / (distance if order else 1)

    def tail(left: RealArray, right: RealArray) -> RealArray:
        """Oscillation alone makes a slow tail converge, such as Drude-Lorentz's 1/ω."""
        return importance(left, right) / np.maximum((right - left) * earliest, 1)

    edges = _ladder(density, shift, tail)
    steps = 2.0 ** np.arange(max(np.log2((edges[-1] + abs(shift)) * horizon), 0) + 2) / horizon
    edges = np.concatenate([edges, density.marks, shift - steps, [shift], shift + steps])
    edges = np.unique(edges[(edges >= density.low) & (edges <= edges[: -2 * len(steps) - 1].max())])
    edges = edges[edges <= density.high]
    if density.blind:
        edges = np.unique(np.linspace(edges[:-1], edges[1:], 17))
    return _merged(_refined(density, edges, importance), density.low, horizon)


Importance = Callable[[RealArray, RealArray], RealArray]


def _ladder(density: Density, shift: float, importance: Importance) -> RealArray:
    """Edges in geometric progression from the lower end, up to where nothing is left."""
    steps = 4.0 ** np.arange(-40, 250)
    rungs = density.low + np.append(0, steps[steps > 1e-11 * density.low])
    if np.isfinite(density.high):
        return np.append(rungs[rungs < density.high], density.high)
    beyond, sizes = max(2 * shift, density.marks.max(initial=0)), np.zeros(0)
    for stop in range(2, len(rungs), 2):
        left, right = rungs[stop - 2 : stop], rungs[stop - 1 : stop + 1]
        values = density.at(gauss_nodes(left, right))
        sizes = np.append(sizes, np.abs(values).mean(axis=1) * importance(left, right))
        if right[-1] > beyond and sizes[-2:].sum() < _TOLERANCE / 10 * sizes.sum():
            return rungs[: stop + 1]
        if right[-1] > 1e40 and not sizes.any():
            return rungs[: stop + 1]
    raise InputError(
        f"The integral of {density.name} diverges at high frequency. Give J a cutoff, or a finite "
        "support=."
    )


def gauss_nodes(left: RealArray, right: RealArray, points: RealArray = POINTS) -> RealArray:
    return left[:, None] + (right - left)[:, None] * (points + 1) / 2


def _refined(density: Density, edges: RealArray, importance: Importance) -> Panels:
    left, right = edges[:-1], edges[1:]
    done: list[tuple[RealArray, ...]] = []
    total = missed = 0.0
    while len(left):
        samples = density.at(gauss_nodes(left, right, np.append(POINTS, _INSET)))
        values, weight = samples[:, :32], importance(left, right)
        size = np.abs(values) @ WEIGHTS / 2 * weight
        # The two points at the edges catch a step that hides beyond the outermost nodes.
        hidden = np.nan_to_num(np.abs(values @ _TO_EDGES - samples[:, 32:]), posinf=0).max(axis=1)
        misfit = np.maximum(np.abs(values @ TO_SERIES[:, 16:]).max(axis=1), hidden / 1000)
        # W cannot be known better than its argument is, which shows on a narrow peak's flanks.
        noise = 1e-14 * np.abs(values).max(axis=1) + 1e-15 * np.ptp(values, axis=1) * right / (
            right - left
        )
        rough = (misfit - noise) * weight > _TOLERANCE * (total + size.sum())
        split = rough & (right - left > np.maximum(1e-12 * right, 1e-280))
        missed += float((misfit * weight)[~split].sum())
        total += float(size[~split].sum())
        done.append((left[~split], right[~split], values[~split], size[~split]))
        middle = (left + right)[split] / 2
        left, right = np.append(left[split], middle), np.append(middle, right[split])
        if len(left) + sum(len(part[0]) for part in done) > _MAX_PANELS:
            raise LimitError(f"{density.name} is too rough for {_MAX_PANELS} frequency panels.")
    left, right, values, size = map(np.concatenate, zip(*done, strict=True))
    _judge(density, Panels(left, right, values), missed / total if total else 0.0)
    kept = np.flatnonzero(size > 1e-3 * _TOLERANCE * total)
    kept = kept[np.argsort(left[kept])]
    return Panels(left[kept], right[kept], values[kept])


def _judge(density: Density, panels: Panels, error: float) -> None:
    if not error < 1e-4:
        where = panels.left[np.nan_to_num(np.abs(panels.values), nan=np.inf).max(axis=1).argmax()]
        raise InputError(f"The integral of {density.name} diverges at ω = {where:.6g}.")
    if error > 1e-8:
        warn(f"{density.name} is so sharp that its integral has a relative error near {error:.0e}.")
    low, high = panels.values.min(), panels.values.max()
    if min(-low, high) > 1e-12 * max(-low, high):
        raise InputError(f"{density.name} changes sign. J(ω) and N(ω) must not be negative.")


def _merged(panels: Panels, low: float, horizon: float) -> Panels:
    """Where the kernel is a polynomial across many panels, only W's moments matter."""
    left, right = panels.left, panels.right
    cell = np.where((right - left) * horizon < 1, np.floor((left - low) * horizon / 4), np.nan)
    first = np.flatnonzero(np.diff(cell, prepend=np.nan) != 0)
    stops = np.append(first[1:], len(left))[: len(first)]
    values = panels.values[first]
    for k in np.flatnonzero(stops - first > 1):
        group = slice(first[k], stops[k])
        start, width = left[group][0], right[group][-1] - left[group][0]
        x = 2 * gauss_nodes(left[group] - start, right[group] - start).ravel() / width - 1
        mass = (panels.values[group] * WEIGHTS * (right - left)[group, None]).ravel() / width
        values[k] = _POLYNOMIALS @ (mass @ legendre.legvander(x, 31) * (np.arange(32) + 0.5))
    return Panels(left[first], right[stops - 1], values)
