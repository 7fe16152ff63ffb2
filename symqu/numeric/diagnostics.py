"""What kind of evolution a generator describes: its canonical rates and its divisibility."""

import numpy as np

from symqu.numeric import panels
from symqu.numeric.generator import NumericGenerator
from symqu.operators import RealArray

_NOISE = 1e-10  # of a rate, relative to the largest in the interval


def first_negative_rate(generator: NumericGenerator, end: float) -> tuple[float, float] | None:
    """When a rate of the generator's own channels turns negative, and how low it goes soon after."""
    if end == 0:
        return None
    times = sample_times(generator, end)
    rates, strengths = _channel_rates(generator, times)
    floor = -_NOISE * np.abs(strengths).max(initial=0)
    if not (negative := (strengths < floor).any(axis=1)).any():
        return None
    first = int(negative.argmax())
    left, right = (times[first - 1] if first else 0.0), times[first]
    for _ in range(4 if first else 0):
        between = np.linspace(left, right, 33)[1:]
        k = int((_channel_rates(generator, between)[1] < floor).any(axis=1).argmax())
        left, right = (between[k - 1] if k else left), between[k]
    last = first + int(np.append(negative[first:], False).argmin())
    return (float(right) if first else 0.0), float(rates[first:last].min())


def sample_times(generator: NumericGenerator, end: float) -> RealArray:
    """Times close enough to see a sign change: four for each degree of freedom of a panel."""
    edges = generator.panels(end)
    quarters = np.append((edges[:-1, None] + np.diff(edges)[:, None] * np.arange(4) / 4), end)
    return (
        np.array([end]) if generator.constant else panels.nodes(quarters[:-1], quarters[1:]).ravel()
    )


def _channel_rates(generator: NumericGenerator, times: RealArray) -> tuple[RealArray, RealArray]:
    """The rates, and the rates times ‖L‖², which is what a zero operator makes harmless."""
    pieces = []
    for chunk in np.array_split(times, len(times) // 512 + 1):
        rates, operators = generator.table(chunk).channels()
        strengths = rates * (np.abs(operators) ** 2).sum(axis=(2, 3))
        pieces.append(
            [np.broadcast_to(x, (len(chunk), rates.shape[1])) for x in (rates, strengths)]
        )
    rates, strengths = np.concatenate(pieces, axis=1)
    return rates, strengths
