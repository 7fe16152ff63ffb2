"""Independent trajectories, for ensembles that do not close. Their rates have to stay positive."""

from typing import NamedTuple

import numpy as np

from symqu.compiled import entry, inline, section
from symqu.compiled.calls import integer
from symqu.compiled.random import Words, uniform
from symqu.operators import ComplexArray, RealArray
from symqu.unravelings.reverse_jumps.drift import (
    FRESH,
    advance,
    hazard_at,
    overlap,
    square,
    stages,
    state_at,
    time_at,
)
from symqu.unravelings.reverse_jumps.rules import Indices, Timetable, Work, most_channels
from symqu.unravelings.reverse_jumps.targets import copy, find_jumps, surely_positive

# How a run ended.
ARRIVED = 0
NEGATIVE = 1  # a trajectory met a negative rate
LOST = 2  # the numbers were no longer finite
_BISECTIONS = 12


class Member(NamedTuple):
    """The scratch space of one trajectory."""

    ket: ComplexArray
    probe: ComplexArray  # the ket at some point within a step
    rates: RealArray
    targets: ComplexArray


class Notes(NamedTuple):
    """What is written down, at the edges `marks` and at jumps."""

    marks: Indices
    sums: ComplexArray  # (marks or 0, d, d): the lower triangle of Σ|ψ⟩⟨ψ|
    stayed: Indices  # (marks,): trajectories that have not left state 0
    kept: ComplexArray  # (kept, marks, d)
    jumps: RealArray  # rows (place, time, channel) of the kept trajectories, while they fit
    logged: Indices  # (1,): how many rows there are, whether or not they fit


def new_member(work: Work) -> Member:
    dim, channels = len(work.unit), most_channels(work)
    ket, probe = np.zeros((2, dim), complex)
    return Member(ket, probe, np.zeros(channels), np.zeros((channels, dim), complex))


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


@section
def _negative_rate(
    table: Timetable, work: Work, step: int, x: float, y: float, member: Member, pivot: int
) -> tuple[float, float]:
    """The sum of the negative rates at y, on the member's last advance from x, and their onset."""
    ket, probe, rates, targets = member
    span = (1 - x) * (table.edges[step + 1] - table.edges[step])
    low, high, point, found = max(x, y - 0.5), y, y, 0.0
    for _ in range(_BISECTIONS):
        state_at(work, ket, span, (point - x) / (1 - x), probe)
        negative = 0.0
        if not surely_positive(table, work, step, point, probe):
            find_jumps(table, work, step, point, probe, pivot, targets[:0], 0.0, rates, targets)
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
def _note_state(notes: Notes, mark: int, place: int, ket: ComplexArray) -> None:
    if len(notes.sums):
        for i in range(len(ket)):
            for j in range(i + 1):
                notes.sums[mark, i, j] += ket[i] * ket[j].conjugate()
    if place >= 0:
        copy(ket, notes.kept[place, mark])


@inline
def _note_jump(notes: Notes, place: int, time: float, channel: int) -> None:
    if notes.logged[0] < len(notes.jumps):
        row = notes.jumps[notes.logged[0]]
        row[0], row[1], row[2] = place, time, channel
    notes.logged[0] += 1


@section
def _trajectory(
    table: Timetable,
    work: Work,
    member: Member,
    notes: Notes,
    place: int,
    unmoved: bool,
    deficit: float,
    random: Words,
) -> tuple[int, float, float]:
    """From member.ket to the last mark. A jump comes when the rate has integrated to `budget`."""
    ket, _, rates, targets = member
    pivot, budget = integer(FRESH), -np.log(uniform(random))
    step, x, mark = integer(0), 0.0, integer(0)
    ignored, since = 0.0, np.inf
    while True:
        if step == notes.marks[mark]:
            _note_state(notes, mark, place, ket)
            notes.stayed[mark] += unmoved
            mark += 1
            if mark == len(notes.marks):
                return ARRIVED, 0.0, 0.0
        width = table.edges[step + 1] - table.edges[step]
        span = (1 - x) * width
        pivot = stages(table, work, step, x, 1.0, ket, pivot)
        hazard = hazard_at(work, span, 1.0)
        if not np.isfinite(hazard):
            return LOST, time_at(table, step, x), 0.0
        part = _crossing(work, span, budget) if hazard > budget else 1.0
        stop = x + part * (1 - x) if hazard > budget else 1.0
        # Signs are judged where the equation was evaluated, never where it is interpolated.
        for point in range(1, 1 if table.positive[step] else 3):
            if x < point / 2 <= stop:
                rate, onset = _negative_rate(table, work, step, x, point / 2, member, pivot)
                since = min(since, onset) if rate < 0 else np.inf
                ignored -= rate * width / 2
                if ignored > deficit:
                    return NEGATIVE, since, rate
        state_at(work, ket, span, part, ket)
        if hazard <= budget:
            step, x, budget = step + 1, 0.0, budget - hazard
            continue
        x, budget = stop, -np.log(uniform(random))
        find_jumps(table, work, step, x, ket, pivot, targets[:0], 0.0, rates, targets)
        channel = _choose(rates, uniform(random))
        if channel >= 0:
            copy(targets[channel], ket)
            unmoved, pivot = False, integer(FRESH)
            if place >= 0:
                _note_jump(notes, place, time_at(table, step, x), channel)


@entry
def walk(
    table: Timetable,
    work: Work,
    member: Member,
    notes: Notes,
    starts: ComplexArray,
    groups: Indices,
    deficit: float,
    random: Words,
) -> tuple[int, float, float]:
    """For each row (origin, count, place) of `groups`, run trajectories from starts[origin].

    A group of one is kept at its place, unless that is −1. A trajectory may ignore negative rates
    that integrate to `deficit`. Returns how it ended, and the time and the rate that ended it.
    """
    for g in range(len(groups)):
        origin, place = groups[g, 0], groups[g, 2]
        for _ in range(groups[g, 1]):
            copy(starts[origin], member.ket)
            end = _trajectory(table, work, member, notes, place, origin == 0, deficit, random)
            if end[0] != ARRIVED:
                return end
    return ARRIVED, 0.0, 0.0


@entry
def step_error(
    coarse: Timetable, fine: Timetable, work: Work, member: Member, kets: ComplexArray
) -> float:
    """The local errors along a trajectory, summed: each step against its two halves.

    `kets` holds the state at each edge of the coarse grid, and zeros where it was not reached.
    """
    whole, halves, error = member.ket, member.probe, 0.0
    for step in range(len(coarse.edges) - 1):
        ket, width = kets[step], coarse.edges[step + 1] - coarse.edges[step]
        if overlap(ket, ket).real == 0:
            break
        pivot = advance(coarse, work, step, 0.0, 1.0, ket, integer(FRESH), whole)
        hazard = hazard_at(work, width, 1.0)
        first = advance(fine, work, 2 * step, 0.0, 1.0, ket, pivot, halves)
        hazard -= hazard_at(work, width / 2, 1.0)
        second = advance(fine, work, 2 * step + 1, 0.0, 1.0, halves, first, halves)
        hazard -= hazard_at(work, width / 2, 1.0)
        # Two pivots are two unravelings, both right: their difference is no error.
        if pivot == first == second:
            distance = 0.0
            for i in range(len(ket)):
                distance += square(whole[i] - halves[i])
            error += np.sqrt(distance) + abs(hazard)
    return error
