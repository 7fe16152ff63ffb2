"""Driven models, with references that do not call symqu."""

from functools import cache
from itertools import pairwise

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import symqu as sq
from tests import brute
from tests.support import entangled

JAYNES_CUMMINGS = {  # the Bloch vector at t = 5
    4: (-0.320121, 0.067667, 0.011690),
    "exact": (-0.319072, 0.066273, 0.010120),
}


def driven_jaynes_cummings():
    mode = sq.Mode(0.1)
    coupling = [(0.1 * sq.sigma_plus, mode.b), (0.1 * sq.sigma_minus, mode.b.dag())]
    H = sq.sigma_z / 2 + 0.3 * sp.cos(sq.t) * sq.sigma_x
    return sq.Model(H, mode, coupling, entangled(mode.fock(1), mode.fock(0)))


@cache
def random_driven(seed, g=0.2, unit=1):
    """A model, times and its states: a chirp, a step, three pulses, and a modulated coupling."""
    dim, rng = 2 + seed % 2, np.random.default_rng([seed, 1])
    plain, times = brute.random_model(seed, dim, 3, g), np.linspace(0, 2, 9)
    V, W, P = (brute.random_hermitian(rng, dim) for _ in range(3))
    (A, B), _, (C, D) = plain.coupling

    def parts(x, lib, step, cast):
        wave = lib.exp(3j * x) * (1 + lib.exp(-100 * (x - 1) ** 2))
        H = cast(plain.H_S) + lib.sin(2 * x**2) * cast(V) + step * cast(W)
        pair = [(wave * cast(A), B), (wave.conjugate() * cast(A.conj().T), B.conj().T)]
        return H, [*pair, ((1 - 2 * step) * cast(C), D)]

    def slope(x, y, step):
        H_S, coupling = parts(x, np, step, np.array)
        H = brute.Plain(H_S, plain.H_E, coupling, None).H
        return (-1j * H @ y.reshape(H.shape)).ravel()

    pulses, kick = (0, 0.5, 2), np.kron(expm(-1j * P), np.eye(3))
    U, states = kick, [kick @ plain.state @ kick.conj().T]
    for span in pairwise(times):
        options = {"args": (span[0] >= 1.25,), "rtol": 1e-13, "atol": 1e-14, "max_step": 0.05}
        U = solve_ivp(slope, span, U.ravel(), "DOP853", **options).y[:, -1].reshape(U.shape)
        U = kick @ U if span[1] in pulses else U
        states.append(U @ plain.state @ U.conj().T)
    H, coupling = parts(unit * sq.t, sp, sp.Heaviside(sq.t - 1.25 / unit), sp.Matrix)
    H = unit * H + sum(sp.DiracDelta(sq.t - x / unit) for x in pulses) * sp.Matrix(P)
    model = sq.Model(H, unit * plain.H_E, [(X, unit * Y) for X, Y in coupling], plain.state)
    return model, times / unit, np.array([brute.trace_environment(x, dim) for x in states])
