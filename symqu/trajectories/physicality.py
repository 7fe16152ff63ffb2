"""Whether the equations of a run stay in the state space, where noise hides the answer."""

from dataclasses import replace

import numpy as np

from symqu.errors import LimitError
from symqu.numeric.generator import NumericGenerator
from symqu.numeric.solve import evolve
from symqu.operators import ComplexArray
from symqu.results import positivity
from symqu.results.record import Record
from symqu.trajectories.planning import Plan

# Up to here, solving for the density matrix costs about as much as a short run.
_MOST_LEVELS = 8
_MOST_PHASE = 1e3


def settled(record: Record, plan: Plan) -> Record:
    """The record, with the answer of the equations themselves where that is needed and cheap.

    Their solution enters no average. The picture does not matter, since it changes no eigenvalue.
    """
    if record.dim > _MOST_LEVELS or not positivity.in_doubt(record):
        return record
    starts: dict[NumericGenerator, ComplexArray] = {}
    for group in plan.groups:
        starts[group.generator] = starts.get(group.generator, 0) + group.operator
    if any(_phase(generator, float(record.times[-1])) > _MOST_PHASE for generator in starts):
        return record
    try:
        states, errors = zip(
            *(evolve(*start, record.times, 1e-7) for start in starts.items()), strict=True
        )
    except LimitError:
        return record
    found = positivity.departure_of_solution(record.times, np.sum(states, axis=0), sum(errors))
    return replace(record, departure=found)


def _phase(generator: NumericGenerator, end: float) -> float:
    """What the cost of `evolve` is proportional to. A constant generator is exponentiated."""
    if generator.constant:
        return 0.0
    edges = generator.panels(end)
    drift = generator.table(edges[:-1] + 0.382 * np.diff(edges)).effective_hamiltonian()
    return float(np.sum(np.linalg.norm(drift, axis=(1, 2)) * np.diff(edges)))
