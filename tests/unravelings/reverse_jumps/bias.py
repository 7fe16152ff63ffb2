"""The time-step bias, measured without sampling noise."""

import numpy as np
import sympy as sp

import symqu as sq
from symqu.propagation.grid import subdivide
from symqu.unravelings.reverse_jumps.chain import follow
from symqu.unravelings.reverse_jumps.routes import walk
from tests.unravelings.reverse_jumps.cases import (
    EXCITED,
    PLUS_Y,
    QUTRIT_KET,
    TILTED,
    prepare,
    projectors,
    qutrit,
    single_mode,
    solve,
    stream,
    t,
    two_qubits,
)

# Equations with reverse jumps on which the ensemble closes: (generator, ket, end).
CLOSED = {
    "nmqj": (single_mode(0.5), TILTED, 6.0),
    "ro": (two_qubits(), PLUS_Y, 2.5),
    "psi-ro": (two_qubits(), PLUS_Y, 2.5),
}
# And on which it does not. The qutrit is beyond the basis rule, so "psi-ro" has a qubit.
_WEAK_DRIVE = sq.Generator(sq.sigma_x / 10 + sp.cos(t) * sq.sigma_z, [(0.7, sq.sigma_minus)])
OPEN = {
    "nmqj": (qutrit(), QUTRIT_KET, 4.0),
    "ro": (qutrit(), QUTRIT_KET, 4.0),
    "psi-ro": (_WEAK_DRIVE, EXCITED, 3.0),
}


def counted_bias(method, steps=None, tol=1e-4):
    """The largest error of the mean state, on equal steps or on those chosen for `tol`."""
    generator, ket, end = CLOSED[method]
    times = np.linspace(0, end, 5)
    sampler = prepare(method, generator, times, tol=tol)
    if steps is None:
        chain = sampler.route(ket).chain
    else:
        process, edges = sampler._planner.process, subdivide(times, steps / 4)
        chain = follow(process, process.timetable(edges), ket, times, tol)
    means = chain.means()[np.searchsorted(chain.times, times)]
    return np.abs(means - solve(generator, ket, times).states).max()


def walked_bias(method, steps=None, tol=1e-4, count=400):
    """The same for single trajectories, each against itself on steps eight times shorter."""
    generator, ket, end = OPEN[method]
    times = np.linspace(0, end, 5)
    sampler = prepare(method, generator, times, tol=tol)
    route, process = sampler.route(ket), sampler._planner.process
    edges = route.rest.edges if steps is None else subdivide(times, steps / 4)

    def trajectories(edges):
        table, marks = process.timetable(edges), np.searchsorted(edges, times)
        one = np.array([[0, 1, 0]])
        runs = (walk(process, table, marks, route.chain, one, tol, stream(k)) for k in range(count))
        return projectors(np.array([notes.kept[0] for notes, _ in runs]))

    return np.abs((trajectories(edges) - trajectories(subdivide(edges, 8))).mean(axis=0)).max()
