"""When a quantity that ought to be positive, such as a generator's lowest rate, is not."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from symqu.formulas import panels
from symqu.operators import RealArray, dagger
from symqu.operators.conditions import is_negative
from symqu.propagation.generator import NumericGenerator
from symqu.tolerances import RATE_NOISE

# times ↦ (the lowest value, the size of the largest rate) at each
Lowest = Callable[[RealArray], tuple[RealArray, RealArray]]


def first_negative_rate(generator: NumericGenerator, end: float) -> tuple[float, float] | None:
    """When a rate of the generator's own channels turns negative, and how low it then goes."""
    if end == 0:
        return None

    @lru_cache(maxsize=1)  # without a dip, the same samples are asked for twice
    def at(raw: bytes) -> RealArray:
        return _channel_rates(generator, np.frombuffer(raw))[1]

    def lowest(times: RealArray) -> tuple[RealArray, RealArray]:
        strengths = at(times.tobytes())
        return strengths.min(axis=1, initial=0), np.abs(strengths).max(axis=1, initial=0)

    if generator.steady_dissipator(end):
        times = np.array([0.618 * end])
    else:
        times = with_dips(lambda x: at(x.tobytes()), sample_times(generator, end))
    if not (found := negative_intervals(lowest, times, end, limit=1)):
        return None
    start, stop = found[0]
    return start, float(
        _channel_rates(generator, times[(times >= start) & (times <= stop)])[0].min()
    )


def negative_exposure(generator: NumericGenerator, end: float) -> float:
    """About ∫‖Σ |γ| L†L‖ dt over the negative rates. Weights can grow as e to twice this."""
    edges, total = generator.panels(end), 0.0
    length = panels.at_once(generator.dim)
    for first in range(0, len(edges) - 1, length):
        some = edges[first : first + length + 1]
        times = np.sort(np.append(some[[0, -1]], panels.nodes(some[:-1], some[1:])))
        rates, L = generator.table((times[:-1] + times[1:]) / 2).channels()
        gain = (rates.clip(max=0)[:, :, None, None] * (dagger(L) @ L)).sum(axis=1)
        total -= float(np.sum(np.linalg.eigvalsh(gain)[:, 0] * np.diff(times)))
    return total


def negative_intervals(
    lowest: Lowest, times: RealArray, end: float, limit: int | None = None
) -> list[tuple[float, float]]:
    """The stretches of [0, end] on which `lowest` is negative, found from samples at `times`.

    A stretch counts if it goes beyond noise on the scale of the whole interval. Its ends are then
    judged on the scale of their own time, since rates often start from zero.
    """
    values, sizes = lowest(times)
    floor = max(RATE_NOISE * sizes.max(), 1e-13 / end)
    weak = is_negative(values, RATE_NOISE, sizes)
    changes = np.flatnonzero(np.diff(weak, prepend=False, append=False)).reshape(-1, 2)
    runs = [(a, b) for a, b in changes if values[a:b].min() < -floor][:limit]
    return [
        (
            _boundary(lowest, times[a - 1], times[a]) if a else 0.0,
            _boundary(lowest, times[b], times[b - 1]) if b < len(times) else end,
        )
        for a, b in runs
    ]


def _boundary(lowest: Lowest, outside: float, inside: float) -> float:
    for _ in range(4):
        between = np.linspace(outside, inside, 33)
        values, sizes = (x[:31] for x in lowest(_in_context(between[1:-1])))
        k = int(np.append(is_negative(values, RATE_NOISE, sizes), True).argmax())
        outside, inside = between[k], between[k + 1]
    return float(inside)


def _in_context(times: RealArray) -> RealArray:
    """Times next to a zero, and then a few earlier ones that show the rate's ordinary size.

    Rounding is judged against the largest value asked for, so the zero alone would be worked out
    in high precision.
    """
    return np.append(times, times.min() * np.array([0.382, 0.618, 0.854]))


def sample_times(generator: NumericGenerator, end: float) -> RealArray:
    """Times close enough to see a sign change: four for each degree of freedom of a panel."""
    if generator.constant:
        return np.array([end])
    edges = generator.panels(end)
    quarters = np.append((edges[:-1, None] + np.diff(edges)[:, None] * np.arange(4) / 4), end)
    return panels.nodes(quarters[:-1], quarters[1:]).ravel()


def with_dips(rates: Callable[[RealArray], RealArray], times: RealArray) -> RealArray:
    """`times`, and the bottom of every dip of a rate that could reach zero between them."""
    values = rates(times)
    before, here, after = values[:-2], values[1:-1], values[2:]
    noise = RATE_NOISE * np.abs(values).max(initial=0)
    deep = (here <= before) & (here <= after) & (here > -noise)
    # A parabola falls below its lowest sample by less than this, at the spacing of the samples.
    when, which = np.nonzero(deep & (np.maximum(here, noise) < before + after - 2 * here))
    left, right, rows = times[when], times[when + 2], np.arange(len(when))
    for _ in range(4 if len(when) else 0):
        grid = np.linspace(left, right, 33, axis=1)
        found = rates(_in_context(grid[:, 1:-1]))[: 31 * len(when)]
        found = found.reshape(len(when), 31, -1)[rows, :, which]
        # The middle of a flat bottom: sorted rates are level at zero where one has passed below.
        best = (found.argmin(axis=1) + 30 - found[:, ::-1].argmin(axis=1)) // 2
        flat = found[rows, best] == 0
        best = np.where(flat, best, found.argmin(axis=1))
        left, right = grid[rows, best], grid[rows, best + 2]
    return np.union1d(times, (left + right) / 2) if len(when) else times


def _channel_rates(generator: NumericGenerator, times: RealArray) -> tuple[RealArray, RealArray]:
    """The rates, and the rates times ‖L‖², which is what a zero operator makes harmless."""
    pieces = []
    length = panels.NODES * panels.at_once(generator.dim)
    for chunk in np.array_split(times, len(times) // length + 1):
        rates, operators = generator.table(chunk).channels()
        strengths = rates * (np.abs(operators) ** 2).sum(axis=(2, 3))
        shape = len(chunk), rates.shape[1]
        pieces.append([np.broadcast_to(x, shape) for x in (rates, strengths)])
    rates, strengths = np.concatenate(pieces, axis=1)
    return rates, strengths
