"""Sample how many trajectories are in each distinct state, at a cost that ignores their number."""

import numpy as np

from symqu.compiled import kernel
from symqu.operators import RealArray
from symqu.unravelings.reverse_jumps.occupations import CHANCE, SOURCE, STEP, TARGET
from symqu.unravelings.reverse_jumps.rules import Indices


@kernel
def draw_counts(
    moves: RealArray, marks: Indices, count: int, size: int, random: np.random.Generator
) -> tuple[Indices, Indices]:
    """The counts (marks, states), and for each move how many could make it and how many did."""
    counts, now = np.zeros((len(marks), size), np.int64), np.zeros(size, np.int64)
    transfers = np.zeros((len(moves), 2), np.int64)
    now[0], k = count, 0
    for mark in range(len(marks)):
        while k < len(moves) and moves[k, STEP] < marks[mark]:
            source, target = int(moves[k, SOURCE]), int(moves[k, TARGET])
            if now[source]:
                moved = random.binomial(now[source], moves[k, CHANCE])
                transfers[k, 0], transfers[k, 1] = now[source], moved
                now[source] -= moved
                now[target] += moved
            k += 1
        for n in range(size):
            counts[mark, n] = now[n]
    return counts, transfers


def single_out(
    moves: RealArray, transfers: Indices, keep: int, random: np.random.Generator
) -> list[Indices]:
    """The moves made by each of `keep` trajectories, chosen at random from those counted."""
    where = np.zeros(keep, np.int64)
    made: list[list[int]] = [[] for _ in range(keep)]
    for k in np.flatnonzero(transfers[:, 1]) if keep else ():
        present = np.flatnonzero(where == moves[k, SOURCE])
        # Give each a different place in the queue at the source: the front of it moves.
        movers = present[
            random.choice(transfers[k, 0], len(present), replace=False) < transfers[k, 1]
        ]
        where[movers] = moves[k, TARGET]
        for member in movers:
            made[member].append(k)
    return [np.array(own, np.int64) for own in made]
