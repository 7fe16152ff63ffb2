"""The time-step bias, measured without sampling noise."""

import numpy as np

from symqu.trajectories.ensemble.chain import follow
from symqu.trajectories.ensemble.equation import subdivide
from symqu.trajectories.ensemble.planning import walk
from tests.trajectories.ensemble.cases import (
    QUTRIT_KET,
    TILTED,
    prepare,
    projectors,
    qutrit,
    single_mode,
    solve,
    stream,
    two_qubits,
)

# For each method, an equation with reverse jumps on which its ensemble closes: (equation, end).
CLOSED = {"nmqj": (single_mode(0.5), 6.0), "ro": (two_qubits(), 2.5), "psi-ro": (two_qubits(), 2.5)}
CLOSED_KETS = {
    "nmqj": TILTED,
    "ro": np.array([1, 1j]) / 2**0.5,
    "psi-ro": np.array([1, 1j]) / 2**0.5,
}
OPEN_END = 4.0


def counted_bias(method, steps=None, tol=1e-4):
    """The largest error of the mean state, on equal steps or on those chosen for `tol`."""
    (generator, end), ket = CLOSED[method], CLOSED_KETS[method]
    times = np.linspace(0, end, 5)
    sampler = prepare(method, generator, times, tol=tol)
    if steps is None:
        chain = sampler.plan(ket).chain
    else:
        equation, edges = sampler._planner.equation, subdivide(times, steps / 4)
        chain = follow(equation, equation.timetable(edges), ket, times, tol)
    means = chain.means()[np.searchsorted(chain.times, times)]
    return np.abs(means - solve(generator, ket, times).states).max()


def walked_bias(method, steps=None, tol=1e-4, count=100):
    """A bound for the qutrit: the mean distance of a trajectory from itself on far finer steps."""
    times = np.linspace(0, OPEN_END, 5)
    sampler = prepare(method, qutrit(), times, tol=tol)
    plan, equation = sampler.plan(QUTRIT_KET), sampler._planner.equation
    edges = plan.rest.edges if steps is None else subdivide(times, steps / 4)

    def trajectories(edges):
        table, marks = equation.timetable(edges), np.searchsorted(edges, times)
        one = np.array([[0, 1, 0]])
        runs = (walk(equation, table, marks, plan.chain, one, tol, stream(k)) for k in range(count))
        return projectors(np.array([run.kept[0] for run in runs]))

    return np.abs(trajectories(edges) - trajectories(subdivide(edges, 16))).mean(axis=0).max()
