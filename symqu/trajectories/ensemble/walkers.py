"""Independent trajectories, for ensembles that do not close. Their rates have to stay positive."""

import numpy as np

from symqu.operators import ComplexArray, RealArray
from symqu.trajectories.ensemble.flow import (
    FRESH,
    advance,
    hazard_at,
    square,
    stages,
    state_at,
    time_at,
)
from symqu.trajectories.ensemble.jumps import (
    append,
    copy,
    find_jumps,
    most_channels,
    surely_positive,
)
from symqu.trajectories.ensemble.rules import Indices, Timetable, Work
from symqu.trajectories.kernels.compile import inline, kernel

# How walking ended.
ARRIVED = 0
NEGATIVE = 1  # a trajectory met a negative rate
LOST = 2  # the numbers were no longer finite
_BISECTIONS = 12


@inline
def _crossing(work: Work, span: float, hazard: float) -> float:
    """The part of the last advance in which the rate integrates to `hazard`."""
    low, width = 0.0, 1.0
    for _ in range(40):
        width /= 2
        if hazard_at(work, span, low + width) < hazard:
            low += width
    return low + width


@inline
def _choose(rates: RealArray, chance: float) -> int:
    """A channel, in proportion to the positive rates; −1 if there are none."""
    total, chosen = 0.0, -1
    for c in range(len(rates)):
        total += max(rates[c], 0.0)
    left = chance * total
    for c in range(len(rates)):
        if rates[c] > 0 and left >= 0:
            chosen, left = c, left - rates[c]
    return chosen


@kernel
def _judge_sign(
    table: Timetable,
    work: Work,
    step: int,
    x: float,
    y: float,
    ket: ComplexArray,
    pivot: int,
    rates: RealArray,
    targets: ComplexArray,
) -> tuple[float, float]:
    """The sum of the negative rates at y, on the last advance of `ket` from x, and their onset."""
    span, probe = (1 - x) * (table.edges[step + 1] - table.edges[step]), np.empty_like(ket)
    low, high, point, found = max(x, y - 0.5), y, y, 0.0
    for _ in range(_BISECTIONS):
        state_at(work, ket, span, (point - x) / (1 - x), probe)
        find_jumps(table, work, step, point, probe, pivot, targets[:0], 0.0, rates, targets)
        negative = 0.0
        for c in range(len(rates)):
            negative += min(rates[c], 0.0)
        if point == y:
            found = negative
        if found == 0:
            break
        low, high = (low, point) if negative < 0 else (point, high)
        point = (low + high) / 2
    return found, time_at(table, step, low)


@inline
def _add_projector(ket: ComplexArray, out: ComplexArray) -> None:
    for i in range(len(ket)):
        for j in range(i + 1):
            out[i, j] += ket[i] * ket[j].conjugate()


@kernel
def walk(
    table: Timetable,
    work: Work,
    starts: ComplexArray,
    origins: Indices,
    counts: Indices,
    marks: Indices,
    tol: float,
    random: np.random.Generator,
    sums: ComplexArray,
    stayed: Indices,
    kept: ComplexArray,
    places: Indices,
) -> tuple[int, float, float, RealArray]:
    """Run counts[g] trajectories from starts[origins[g]], for each group g.

    At the marks, adds the lower triangle of each |ψ⟩⟨ψ| to `sums`, counts in `stayed` those that
    have never left state 0, and writes the first of group g to kept[places[g]] if that is not −1.
    Returns how it ended, the time and the rate that ended it, and the rows (place, time, channel)
    of the kept trajectories' jumps.
    """
    dim = starts.shape[1]
    spare = np.zeros((3, dim), np.complex128)
    ket, ahead, probe = spare[0], spare[1], spare[2]
    rates, targets = (
        np.zeros(most_channels(work)),
        np.zeros((most_channels(work), dim), np.complex128),
    )
    log, used, none = np.empty((0, 3)), np.int64(0), starts[:0]
    for group in range(len(counts)):
        for member in range(counts[group]):
            place = places[group] if member == 0 else -1
            copy(starts[origins[group]], ket)
            unmoved, pivot, budget = (
                origins[group] == 0,
                np.int64(FRESH),
                -np.log1p(-random.random()),
            )
            ignored, since = 0.0, np.inf
            step, x, mark = np.int64(0), 0.0, 0
            while True:
                if step == marks[mark]:
                    if len(sums):
                        _add_projector(ket, sums[mark])
                    stayed[mark] += unmoved
                    if place >= 0:
                        copy(ket, kept[place, mark])
                    mark += 1
                    if mark == len(marks):
                        break
                width = table.edges[step + 1] - table.edges[step]
                span = (1 - x) * width
                pivot = stages(table, work, step, x, 1.0, ket, pivot)
                hazard = hazard_at(work, span, 1.0)
                if not np.isfinite(hazard):
                    return LOST, time_at(table, step, x), 0.0, log[:used]
                part = _crossing(work, span, budget) if hazard > budget else 1.0
                stop = x + part * (1 - x) if hazard > budget else 1.0
                state_at(work, ket, span, part, ahead)
                # Signs are judged where the equation was evaluated, never where it is interpolated.
                for point in range(1, 1 if table.positive[step] else 3):
                    y = point / 2
                    if x < y <= stop:
                        state_at(work, ket, span, (y - x) / (1 - x), probe)
                        if surely_positive(table, work, step, y, probe):
                            since = np.inf
                            continue
                        rate, onset = _judge_sign(
                            table, work, step, x, y, ket, pivot, rates, targets
                        )
                        since = min(since, onset) if rate < 0 else np.inf
                        ignored -= rate * width / 2
                        if ignored > tol / 4:
                            return NEGATIVE, since, rate, log[:used]
                copy(ahead, ket)
                if hazard <= budget:
                    step, x, budget = step + 1, 0.0, budget - hazard
                    continue
                x, budget = stop, -np.log1p(-random.random())
                find_jumps(table, work, step, x, ket, pivot, none, 0.0, rates, targets)
                channel = _choose(rates, random.random())
                if channel >= 0:
                    copy(targets[channel], ket)
                    unmoved, pivot = False, np.int64(FRESH)
                    if place >= 0:
                        row = (float(place), time_at(table, step, x), float(channel))
                        log, used = append(log, used, row), used + 1
    return ARRIVED, 0.0, 0.0, log[:used]


@kernel
def step_error(coarse: Timetable, fine: Timetable, work: Work, kets: ComplexArray) -> float:
    """The local errors along a trajectory, summed: each step against its two halves.

    `kets` holds the state at each edge of the coarse grid, and zeros where it was not reached.
    """
    spare = np.zeros((3, kets.shape[1]), np.complex128)
    whole, half, halves = spare[0], spare[1], spare[2]
    error = 0.0
    for step in range(len(coarse.edges) - 1):
        ket, width = kets[step], coarse.edges[step + 1] - coarse.edges[step]
        if not ket.any():
            break
        pivot = advance(coarse, work, step, 0.0, 1.0, ket, np.int64(FRESH), whole)
        hazard = hazard_at(work, width, 1.0)
        first = advance(fine, work, 2 * step, 0.0, 1.0, ket, pivot, half)
        hazard -= hazard_at(work, width / 2, 1.0)
        second = advance(fine, work, 2 * step + 1, 0.0, 1.0, half, first, halves)
        hazard -= hazard_at(work, width / 2, 1.0)
        # Two pivots are two unravelings, both right: their difference is no error.
        if pivot == first == second:
            distance = 0.0
            for i in range(len(ket)):
                distance += square(whole[i] - halves[i])
            error += np.sqrt(distance) + abs(hazard)
    return error
