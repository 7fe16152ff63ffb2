"""Whether the equations of a run stay in the state space, where noise hides the answer."""

from dataclasses import replace

import numpy as np

from symqu.operators import ComplexArray
from symqu.results import positivity
from symqu.results.record import Record
from symqu.trajectories.planning import Plan
from symqu.unravelings.evolution import Evolution

# Up to here, solving for the density matrix costs about as much as a short run.
_MOST_LEVELS = 8


def settled(record: Record, plan: Plan, evolution: Evolution) -> Record:
    """The record, with the answer of the equations themselves where that is needed and cheap.

    Their solution enters no average. The picture does not matter, since it changes no eigenvalue.
    """
    if record.dim > _MOST_LEVELS or not positivity.in_doubt(record):
        return record
    starts: dict[int, ComplexArray] = {}
    for group in plan.groups:
        starts[group.map] = starts.get(group.map, 0) + group.operator
    states, accuracy = np.zeros(1, complex), 0.0
    for k, start in starts.items():
        solution = evolution.reference(k, start, 1e-7)
        if solution is None:
            return record
        states, accuracy = states + solution[0], accuracy + solution[1]
    return replace(
        record, departure=positivity.departure_of_solution(record.times, states, accuracy)
    )
