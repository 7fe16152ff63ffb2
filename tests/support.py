"""Small conveniences that many tests share."""

import numpy as np
import sympy as sp

import symqu as sq

PAULI = sq.sigma_x, sq.sigma_y, sq.sigma_z
EXCITED, GROUND = sq.ket(2, 0), sq.ket(2, 1)


def numbers(matrix):
    return np.array(sp.Matrix(matrix).evalf(20), complex)


def bloch(result):
    return np.transpose([result.expect(sigma) for sigma in PAULI])


def distance(a, b):
    return np.abs(getattr(a, "states", a) - getattr(b, "states", b)).max()


def act(generator, X, time, params=None):
    """L[X] at one time, from the generator's canonical form."""
    found = sq.diagnose(generator, [time], params=params)
    H, result = found.H[0], 0
    for rate, L in zip(found.rates[0], found.jumps[0], strict=True):
        decay = L.conj().T @ L
        result = result + rate * (L @ X @ L.conj().T - (decay @ X + X @ decay) / 2)
    return result - 1j * (H @ X - X @ H)


def same(a, b):
    """Whether two formulas are identical, after sinc is spelt out."""
    difference = sp.sympify(a - b).replace(sp.sinc, lambda x: sp.sin(x) / x)
    return sp.simplify(sp.expand(difference.rewrite(sp.exp))) == 0


def exchange(field, state, omega_0, g=1):
    """A qubit with Jaynes-Cummings coupling to a mode or a bath."""
    coupling = [(g * sq.sigma_plus, field.b), (sp.conjugate(g) * sq.sigma_minus, field.b.dag())]
    return sq.Model(omega_0 * sq.sigma_z / 2, field, coupling, state)


def entangled(with_ground, with_excited):
    return (sq.tensor(GROUND, with_ground) + sq.tensor(EXCITED, with_excited)) / sp.sqrt(2)
