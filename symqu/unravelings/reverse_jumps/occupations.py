"""Follow all the states that can be reached from one ket, with their mean occupations.

Among finitely many states a jump process is a chain: probability flows from state i to the target
j of its jump at λ·p_i. Where λ < 0 it flows back, from j to i, and that is a reverse jump. It has
a source for exactly as long as no p is negative.
"""

from typing import NamedTuple

import numpy as np

from symqu.compiled import entry, inline, section
from symqu.compiled.calls import integer
from symqu.operators import ComplexArray, RealArray
from symqu.unravelings.reverse_jumps.drift import FRESH, advance, overlap, square, state_at, time_at
from symqu.unravelings.reverse_jumps.rules import Indices, Timetable, Work, most_channels
from symqu.unravelings.reverse_jumps.targets import copy, find_jumps

# How following ended.
CLOSED = 0  # at the last time
NO_SOURCE = 1  # an occupation turned negative
CROWDED = 2  # there were too many states
DIVERGED = 3  # the numbers were no longer finite
PAUSED = 4  # it can be taken up again

# The columns of a move: in this step each trajectory in SOURCE goes to TARGET with CHANCE.
STEP, SOURCE, TARGET, CHANNEL, CHANCE = range(5)
_PASSES = 8  # over the flows of a step, in which probability may pass through empty states


class Ensemble(NamedTuple):
    """The distinct states within one step. Axes of length 3 are its start, middle and end."""

    kets: ComplexArray  # (3, room, d)
    pivots: Indices  # (room,)
    rates: RealArray  # (3, room, channels)
    targets: Indices  # (3, room, channels): the state that each jump lands on
    flows: RealArray  # (3, room, channels): the probability that each jump carries in this step
    means: RealArray  # (room,): the occupations as the equation has them
    shares: RealArray  # (room,): as the moves have them; never negative
    scratch: RealArray  # (3, room)
    landings: ComplexArray  # (channels, d)


class Limits(NamedTuple):
    """What counts as nothing, and when to pause."""

    distance: float  # between two kets that are one state
    rate: float  # of a jump whose target need not be followed
    deficit: float  # of an occupation
    pairs: int  # of states, summed over the steps of one call


class Course(NamedTuple):
    """How far following has come."""

    status: int = PAUSED
    step: int = 0
    size: int = 1  # the number of states
    first_negative: float = np.inf  # when a rate first was
    reversing: int = 0  # the number of steps up to the last with a negative rate
    emptied: float = np.inf  # since when an occupation has been negative


def ensemble_of(ket: ComplexArray, work: Work, room: int) -> Ensemble:
    dim, channels = len(work.unit), most_channels(work)
    states = Ensemble(
        kets=np.zeros((3, room, dim), complex),
        pivots=np.full(room, FRESH),
        rates=np.zeros((3, room, channels)),
        targets=np.zeros((3, room, channels), np.int64),
        flows=np.zeros((3, room, channels)),
        means=np.zeros(room),
        shares=np.zeros(room),
        scratch=np.zeros((3, room)),
        landings=np.zeros((channels, dim), complex),
    )
    states.kets[0, 0], states.means[0], states.shares[0] = ket, 1, 1
    return states


@inline
def _nearest(kets: ComplexArray, ket: ComplexArray, tolerance: float) -> int:
    """The state that equals `ket` up to a phase and the tolerance, or −1."""
    best, least = -1, tolerance**2
    for n in range(len(kets)):
        along, distance = overlap(kets[n], ket), 0.0
        for i in range(len(ket)):
            distance += square(ket[i] - along * kets[n, i])
        if distance < least:
            best, least = n, distance
    return best


@section
def _move(table: Timetable, work: Work, step: int, states: Ensemble, n: int, point: int) -> None:
    """Complete the path of state n through a step, from its start, middle or end."""
    kets = states.kets
    if point:
        copy(kets[point, n], kets[2, n])
        states.pivots[n] = advance(
            table, work, step, point / 2, 0.0, kets[2, n], states.pivots[n], kets[0, n]
        )
    states.pivots[n] = advance(
        table, work, step, 0.0, 1.0, kets[0, n], states.pivots[n], kets[2, n]
    )
    state_at(work, kets[0, n], table.edges[step + 1] - table.edges[step], 0.5, kets[1, n])


@section
def _connect(
    table: Timetable, work: Work, step: int, states: Ensemble, size: int, limits: Limits
) -> tuple[int, int]:
    """Move the states through a step and find the target of each jump, adding those that are new.

    Returns the number of states, and PAUSED unless following has to end.
    """
    same, negligible = limits.distance, limits.rate
    for n in range(size):
        _move(table, work, step, states, n, integer(0))
    n = integer(0)
    while n < size:
        for point in range(3):
            kets, rates = states.kets[point], states.rates[point, n]
            ket, pivot, landings = kets[n], states.pivots[n], states.landings
            if not find_jumps(
                table, work, step, point / 2, ket, pivot, kets[:size], same, rates, landings
            ):
                return size, DIVERGED
            for c in range(len(rates)):
                target = _nearest(kets[:size], landings[c], same) if rates[c] != 0 else -1
                if target < 0 and abs(rates[c]) > negligible:
                    if size == len(kets):
                        return size, CROWDED
                    target, size = size, size + 1
                    copy(landings[c], kets[target])
                    _move(table, work, step, states, target, point)
                if target < 0 or target == n:
                    target, rates[c] = n, 0.0
                states.targets[point, n, c] = target
        n += 1
    return size, PAUSED


@inline
def _flow(states: Ensemble, size: int, span: float) -> None:
    """One Runge-Kutta step of the occupations, which notes what each jump carries."""
    trial, slope, change = states.scratch[0], states.scratch[1], states.scratch[2]
    for n in range(size):
        slope[n] = change[n] = 0
    for stage in range(4):
        point = (stage + 1) // 2
        weight = span / 3 if point == 1 else span / 6
        for n in range(size):
            trial[n], slope[n] = states.means[n] + point / 2 * span * slope[n], 0.0
        for n in range(size):
            for c in range(states.rates.shape[2]):
                current = states.rates[point, n, c] * trial[n]
                slope[n] -= current
                slope[states.targets[point, n, c]] += current
                earlier = states.flows[point, n, c] if stage == 2 else 0.0
                states.flows[point, n, c] = earlier + weight * current
        for n in range(size):
            change[n] += weight * slope[n]
    for n in range(size):
        states.means[n] += change[n]


@inline
def _pool(states: Ensemble, size: int) -> None:
    """Add up the flows of a step that join the same two states in the same direction."""
    flows, targets = states.flows, states.targets
    for n in range(size):
        for c in range(flows.shape[2]):
            for point in (0, 2):
                alike = (flows[point, n, c] > 0) == (flows[1, n, c] > 0)
                if alike and targets[point, n, c] == targets[1, n, c]:
                    flows[1, n, c] += flows[point, n, c]
                    flows[point, n, c] = 0


@inline
def _schedule(states: Ensemble, size: int, step: int, moves: RealArray, used: int) -> int:
    """Turn the flows of a step into moves, made one after the other.

    Each move's chance is its flow over the mean occupation of its source, so the mean of any
    number of trajectories follows the occupations exactly. A flow waits until its source is filled.
    """
    flows, shares = states.flows, states.shares
    for _ in range(_PASSES):
        waiting = False
        for point in range(3):
            for n in range(size):
                for c in range(flows.shape[2]):
                    flow = flows[point, n, c]
                    if flow == 0:
                        continue
                    source, target, channel = n, states.targets[point, n, c], c
                    if flow < 0:
                        source, target, channel = target, n, -1 - c
                    amount = min(abs(flow), shares[source])
                    waiting |= amount < abs(flow)
                    if amount > 0 and used < len(moves):
                        move, used = moves[used], used + 1
                        move[STEP], move[SOURCE], move[TARGET] = step, source, target
                        move[CHANNEL], move[CHANCE] = channel, amount / shares[source]
                        shares[source] -= amount
                        shares[target] += amount
                        flows[point, n, c] -= amount if flow > 0 else -amount
        if not waiting:
            break
    return used


@inline
def _turns_negative(states: Ensemble, size: int, negligible: float) -> float:
    """The fraction of the step at which a rate first is negative, or infinity."""
    first = np.inf
    for n in range(size):
        for c in range(states.rates.shape[2]):
            for point in range(3):
                rate = states.rates[point, n, c]
                if rate < -negligible:
                    before = max(states.rates[max(point - 1, 0), n, c], 0.0)
                    first = min(first, max(point - 1 + before / (before - rate), 0.0) / 2)
    return first


@entry
def follow(
    table: Timetable,
    work: Work,
    states: Ensemble,
    course: Course,
    limits: Limits,
    marks: Indices,
    kets: ComplexArray,
    shares: RealArray,
    moves: RealArray,
) -> tuple[Course, int]:
    """Follow the ensemble towards the last mark, recording kets and shares (room, marks) at each.

    Pauses once `moves` is half full. Returns the new course and the number of moves written.
    """
    status, step, size, first, reversing, emptied = course
    used, pairs, mark = integer(0), 0, 0
    while marks[mark] < step:
        mark += 1
    while pairs < limits.pairs and 2 * used < len(moves):
        if marks[mark] == step:
            for n in range(size):
                copy(states.kets[0, n], kets[n, mark])
                shares[n, mark] = states.shares[n]
            mark += 1
        if mark == len(marks):
            status = CLOSED
            break
        size, status = _connect(table, work, step, states, size, limits)
        if status != PAUSED:
            break
        x = _turns_negative(states, size, 1e-3 * limits.rate)
        if x <= 1:
            first, reversing = min(first, time_at(table, step, x)), step + 1
        _flow(states, size, table.edges[step + 1] - table.edges[step])
        lowest = 0.0
        for n in range(size):
            lowest = min(lowest, states.means[n])
            copy(states.kets[2, n], states.kets[0, n])
        emptied = min(emptied, table.edges[step]) if lowest < -1e-6 * limits.deficit else np.inf
        _pool(states, size)
        used = _schedule(states, size, step, moves, used)
        if lowest < -limits.deficit or used == len(moves):
            status = CROWDED if used == len(moves) else NO_SOURCE
            break
        step, pairs = step + 1, pairs + size * size
    return Course(status, step, size, first, reversing, emptied), used
