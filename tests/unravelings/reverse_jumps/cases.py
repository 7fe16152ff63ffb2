"""Equations for the ensemble methods, and ways to run them."""

from functools import cache

import numpy as np
import sympy as sp

import symqu as sq
from symqu.equations.binding import bind
from symqu.unravelings import methods
from symqu.unravelings.method import Settings

t = sq.t
METHODS = ("nmqj", "ro", "psi-ro")
EXCITED, GROUND = np.eye(2, dtype=complex)
PLUS, PLUS_Y = np.array([[1, 1], [1, 1j]]) / np.sqrt(2)
TILTED = np.array([0.8, 0.36 + 0.48j])
QUTRIT_KET = np.array([0.6, 0.48j, 0.64])
REVIVAL = 2 * np.pi / 0.9
MANY = 10**10  # costs nothing where the ensemble closes


@cache
def single_mode(n, g=0.5, detuning=0.9):
    """The phase-covariant Jaynes-Cummings equation, whose dissipation is undone at t = 2π/Δ."""
    rate = 2 * g**2 * sp.sin(detuning * t) / detuning
    shift = g**2 * (1 - sp.cos(detuning * t)) / detuning
    jumps = [((n + 1) * rate, sq.sigma_minus), (n * rate, sq.sigma_plus)]
    return sq.Generator(H=shift * sp.diag(n + 1, -n), jumps=jumps)


@cache
def two_qubits():
    """The jump term A X Ã + Ã X A of the two-qubit model, which is not in Lindblad form."""
    A = sp.cos(t) * sq.sigma_x - sp.sin(t) * sq.sigma_y
    integral = sp.sin(t) * sq.sigma_x - (1 - sp.cos(t)) * sq.sigma_y
    H = (1 - sp.cos(t)) * sq.sigma_z
    return sq.Generator(H=H, kossakowski=[[0, 1], [1, 0]], basis=[A, integral])


@cache
def eternal():
    jumps = [(0.5, sq.sigma_x), (0.5, sq.sigma_y), (-sp.tanh(t) / 2, sq.sigma_z)]
    return sq.Generator(jumps=jumps)


@cache
def decay(rate=1):
    return sq.Generator(jumps=[(rate, sq.sigma_minus)])


@cache
def driven_qubit(rate=0.7):
    return sq.Generator(H=sq.sigma_x + sp.cos(t) * sq.sigma_z / 2, jumps=[(rate, sq.sigma_minus)])


@cache
def qutrit():
    turning = sp.Matrix([[0, 0, 0], [sp.cos(t), 0, 0], [sp.I * sp.sin(t), 0.5, 0]])
    H = sp.Matrix([[1, 0.4, 0], [0.4, 0, 0.3 * sp.sin(t)], [0, 0.3 * sp.sin(t), -0.5]])
    return sq.Generator(H=H, jumps=[(0.8, turning), (0.3 * sp.sin(t) ** 2, sp.diag(1, 0, -1))])


@cache
def ladder(dim, rate):
    return sq.Generator(jumps=[(rate, np.diag(np.sqrt(np.arange(1, dim)), 1))])


def unravel(method, generator, state, times, ntraj=MANY, **options):
    dynamics = sq.Dynamics([(1, state, generator)])
    return sq.unravel(
        dynamics, times, method=method, ntraj=ntraj, seed=1, progress=False, **options
    )


def solve(generator, state, times):
    return sq.solve(sq.Dynamics([(1, state, generator)]), times)


@cache
def _stronger(generator):
    return sq.Generator(generator.H, kossakowski=1.1 * generator.kossakowski, basis=generator.basis)


def checked(method, generator, state, times, ntraj=MANY, **options):
    """A run that agrees with its equation, closely enough to rule out rates 10% higher."""
    run = unravel(method, generator, state, times, ntraj, **options)
    report = sq.verify(run, solve(generator, state, times))
    assert report.passed, report
    assert sq.verify(run, solve(_stronger(generator), state, times)).verdict == "fail"
    return run


def prepare(method, generator, times, **settings):
    """A sampler, without the driver."""
    problem = bind(sq.Dynamics([(1, np.eye(generator.dim), generator)]), times)
    return methods.find(method).prepare(
        problem.terms[0].generator, problem.times, Settings(**settings)
    )


def stream(seed):
    return np.random.SeedSequence(seed).generate_state(4, np.uint64)


def projectors(kets):
    return kets[..., :, None] * kets[..., None, :].conj()
