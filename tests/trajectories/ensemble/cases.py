"""Equations for the ensemble methods, and a way to run a sampler on them without the driver."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

import symqu as sq
from symqu.numeric.binding import bind
from symqu.trajectories.method import Settings

t = sq.t
EXCITED, GROUND = np.eye(2, dtype=complex)
PLUS, PLUS_Y = np.array([[1, 1], [1, 1j]]) / np.sqrt(2)
TILTED = np.array([0.8, 0.36 + 0.48j])
QUTRIT_KET = np.array([0.6, 0.48j, 0.64])
REVIVAL = 2 * np.pi / 0.9


def single_mode(n, g=0.5, detuning=0.9):
    """The phase-covariant Jaynes-Cummings equation, whose map is the identity at t = 2π/Δ."""
    rate = 2 * g**2 * sp.sin(detuning * t) / detuning
    shift = g**2 * (1 - sp.cos(detuning * t)) / detuning
    jumps = [((n + 1) * rate, sq.sigma_minus), (n * rate, sq.sigma_plus)]
    return sq.Generator(H=shift * sp.diag(n + 1, -n), jumps=jumps)


def two_qubits():
    """The jump term A X Ã + Ã X A of the two-qubit model, which is not in Lindblad form."""
    A = sp.cos(t) * sq.sigma_x - sp.sin(t) * sq.sigma_y
    integral = sp.sin(t) * sq.sigma_x - (1 - sp.cos(t)) * sq.sigma_y
    H = (1 - sp.cos(t)) * sq.sigma_z
    return sq.Generator(H=H, kossakowski=[[0, 1], [1, 0]], basis=[A, integral])


def eternal():
    jumps = [(0.5, sq.sigma_x), (0.5, sq.sigma_y), (-sp.tanh(t) / 2, sq.sigma_z)]
    return sq.Generator(jumps=jumps)


def driven_qubit(rate=0.7):
    return sq.Generator(H=sq.sigma_x + sp.cos(t) * sq.sigma_z / 2, jumps=[(rate, sq.sigma_minus)])


def qutrit():
    turning = sp.Matrix([[0, 0, 0], [sp.cos(t), 0, 0], [sp.I * sp.sin(t), 0.5, 0]])
    H = sp.Matrix([[1, 0.4, 0], [0.4, 0, 0.3 * sp.sin(t)], [0, 0.3 * sp.sin(t), -0.5]])
    return sq.Generator(H=H, jumps=[(0.8, turning), (0.3 * sp.sin(t) ** 2, sp.diag(1, 0, -1))])


def prepare(method, generator, ket, times, **settings):
    problem = bind(sq.Dynamics([(1, ket, generator)]), times, None, "schrodinger")
    return method.prepare(problem.terms[0].generator, problem.times, Settings(**settings))


def solution(generator, ket, times):
    return sq.solve(sq.Dynamics([(1, ket, generator)]), times).states


def stream(seed):
    return np.random.SeedSequence(seed).generate_state(4, np.uint64)


@dataclass
class Estimate:
    mean: np.ndarray
    stderr: np.ndarray
    batch: object

    def agrees_with(self, states, bias=1e-4):
        return bool((np.abs(self.mean - states) <= 4.5 * self.stderr + bias).all())


def estimate(sampler, ket, count, seed=0, batches=40):
    """The mean state and the standard error of each element, from `batches` batches."""
    each = count // batches
    runs = [sampler.run(ket, each, stream([seed, k])) for k in range(batches)]
    means = np.array([run.sums / each for run in runs])
    return Estimate(means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(batches), runs[0])


def check(method, generator, ket, times, count=10**9, **settings):
    """Assert agreement with the master equation, at error bars that can tell. Returns a batch."""
    found = estimate(prepare(method, generator, ket, times, **settings), ket, count)
    assert found.agrees_with(solution(generator, ket, times))
    assert found.stderr.max() < 0.8 / np.sqrt(count)
    return found.batch
