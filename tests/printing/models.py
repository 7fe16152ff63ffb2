"""Equations that between them use every kind of formula and layout, with parameter values."""

from functools import cache

import numpy as np
import sympy as sp

import symqu as sq
from symqu import examples
from tests.support import entangled, exchange

g, omega, T = sp.symbols("g omega T", positive=True)
VALUES = {"g": 0.3, "omega": 0.7, "T": 1.3}


def example(name):
    module = examples.load(name)
    params = {key: value + 0.17 * k for k, (key, value) in enumerate(module.params.items(), 1)}
    return sq.derive(module.model, getattr(module, "derivation", "apo")), params


def complex_coupling():
    z, mode = sp.Symbol("z", complex=True), sq.Mode(omega)
    coupling = [(z * sq.sigma_plus, mode.b), (sp.conjugate(z) * sq.sigma_minus, mode.b.dag())]
    state = entangled(mode.coherent(g), mode.coherent(-g))
    return sq.derive(sq.Model(sq.sigma_z, mode, coupling, state)), VALUES | {"z": 0.2 + 0.5j}


def thermal_mode():
    mode = sq.Mode(omega)
    state = sq.tensor(sp.eye(2) / 2, mode.thermal(T=T, alpha=g))
    return sq.derive(exchange(mode, state, 1, g)), VALUES


def driven_environment():
    state = sp.diag(1, 0, 0, 1) / 2
    model = sq.Model(
        sq.sigma_z / 2, omega * sq.sigma_z + T * sq.sigma_x, [(g * sq.sigma_x, sq.sigma_z)], state
    )
    return sq.derive(model), VALUES


def qutrit():
    A = sq.ketbra(3, 0, 1) + sq.ketbra(3, 1, 2) + sq.ketbra(3, 0, 0)
    state = sp.Matrix([1, 1, 0, 0, 1, 1]) / 2
    model = sq.Model(sp.diag(0, omega, T), sq.sigma_z, [(g * (A + A.T), sq.sigma_x)], state)
    return sq.derive(model), VALUES


def thermal_bath():
    bath = sq.Bath.ohmic(g, 1)
    return sq.derive(exchange(bath, sq.tensor(sp.eye(2) / 2, bath.thermal(T=T)), omega)), VALUES


def lorentzian():
    bath = sq.Bath.lorentzian(g, T, sp.Rational(1, 3), extended=True)
    return sq.derive(exchange(bath, sq.tensor(sq.ket(2, 0), bath.fock(0)), omega)), VALUES


def dephasing_bath():
    bath = sq.Bath.ohmic(g, 1)
    state = sq.gibbs(1 / T, prepare=[(sp.eye(2) + sq.sigma_x) / 2])
    model = sq.Model(omega * sq.sigma_z, bath, [(sq.sigma_z, bath.b + bath.b.dag())], state)
    return sq.derive(model, "exact"), VALUES


def floating_point():
    state = np.array([0.6, 0, 0, 0.8])
    model = sq.Model(
        0.37 * sq.sigma_z, 1.1e-2 * sq.sigma_x, [(0.3 * sq.sigma_x, sq.sigma_z)], state
    )
    return sq.derive(model, closed_form=True), {}


def by_hand():
    t = sq.t
    long = sum(sp.cos(k * omega * t + g) ** 2 / (k + T) for k in range(1, 9))
    first = sq.Generator(
        sp.exp(-((t - 1) ** 2) / T) * sq.sigma_x + sp.sqrt(long) * sq.sigma_z + sp.eye(2),
        [
            (g / (1 + long), sq.sigma_minus + sp.exp(sp.I * omega * t) * sq.sigma_z),
            (-sp.tanh(t) / 2, sq.sigma_z),
            (g + T, 2 * sq.sigma_plus),
            (sp.Heaviside(t - 1) * 2**g * 3**T * sp.log(1 + t) ** 2, sq.sigma_y),
        ],
    )
    K = sp.Matrix([[g, sp.I * T], [-sp.I * T, g]])
    second = sq.Generator(kossakowski=K, basis=[sq.sigma_x, sq.sigma_minus])
    return sq.Dynamics([(g, sq.ket(2, 0), first), (1 - g, sq.sigma_x, second)]), VALUES


OWN = [complex_coupling, driven_environment, qutrit, thermal_bath, lorentzian]
OWN += [thermal_mode, dephasing_bath, floating_point, by_hand]
NAMES = [*examples.names(), *(make.__name__ for make in OWN)]


@cache
def case(name):
    """(dynamics, params, LaTeX with everything written out)"""
    makers = {make.__name__: make for make in OWN}
    dynamics, params = makers[name]() if name in makers else example(name)
    known = {symbol.name for symbol in (dynamics.model or dynamics).parameters}
    return (
        dynamics,
        {key: x for key, x in params.items() if key in known},
        sq.latex(dynamics, pages=np.inf),
    )
