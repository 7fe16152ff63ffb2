"""Seeded models on which `model_error` and the warning of range are held to exact solutions."""

import warnings
from typing import NamedTuple

import numpy as np

import symqu as sq

X, Z = (np.array(sigma, complex) for sigma in (sq.sigma_x, sq.sigma_z))
SMALL, LARGE = 0.03, 0.1  # errors of an element of ρ
EQUATIONS = {f"order {n}": {"order": n} for n in (2, 3, 4)}
LIMITS = {name: {"method": name} for name in ("redfield", "lindblad")}  # of baths alone


def hermitian(rng, size):
    """With its spectrum within about ±1."""
    matrix = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    return (matrix + matrix.conj().T) / np.sqrt(16 * size)


def ket(rng, size):
    vector = rng.normal(size=size) + 1j * rng.normal(size=size)
    return vector / np.linalg.norm(vector)


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def projector(vector):
    return np.outer(vector, vector.conj())


def finite(rng):
    d, size, g = rng.integers(2, 4), rng.integers(2, 9), between(rng, 0.03, 0.6)
    coupling = [(g * hermitian(rng, d), hermitian(rng, size)) for _ in range(2)]
    state = (projector(ket(rng, d * size)) + projector(ket(rng, d * size))) / 2
    return sq.Model(hermitian(rng, d), hermitian(rng, size), coupling, state), 10


def coupled(rng, g, field):
    if rng.random() < 0.5:
        return [(g * sq.sigma_plus, field.b), (g * sq.sigma_minus, field.b.dag())]
    angle = rng.uniform(0.3, 1.5)
    return [(g * (np.sin(angle) * X + np.cos(angle) * Z), field.b + field.b.dag())]


def modes(rng):
    mode, g = sq.Mode(rng.uniform(0.2, 1.8)), between(rng, 0.01, 0.25)
    states = [
        sq.tensor([0.6, 0], mode.fock(0)) + sq.tensor([0, 0.8], mode.fock(int(rng.integers(1, 3)))),
        sq.tensor(ket(rng, 2), mode.coherent(complex(ket(rng, 1)[0]))),
        sq.tensor(projector(ket(rng, 2)), mode.thermal(nbar=rng.uniform(0, 0.7))),
    ]
    return sq.Model(Z / 2, mode, coupled(rng, g, mode), states[rng.integers(3)]), 15


def some_bath(rng, strength):
    cutoff = between(rng, 0.5, 3)
    if rng.random() < 0.5:
        return sq.Bath.drude_lorentz(strength, cutoff)
    return sq.Bath.ohmic(strength, cutoff)


def baths(rng):
    """Over one or two relaxation times."""
    strength, start = between(rng, 0.002, 0.15), projector(ket(rng, 2))
    if rng.random() < 0.3:
        centre, width = rng.uniform(0.8, 1.2), between(rng, 0.2, 2)
        bath = sq.Bath.lorentzian(6 * strength, centre, width, extended=True)
        state = bath.thermal(nbar=0)
    else:
        bath = some_bath(rng, strength)
        state = bath.thermal(T=between(rng, 0.3, 2))
    return sq.Model(Z / 2, bath, coupled(rng, 1, bath), sq.tensor(start, state)), 0.5 / strength + 5


def mixtures(rng):
    strength, hot = between(rng, 0.003, 0.03), between(rng, 0.8, 4)
    bath = sq.Bath.drude_lorentz(strength, 1)
    up = sq.tensor(sq.ketbra(2, 0, 0), bath.thermal(T=hot))
    state = (up + sq.tensor(sq.ketbra(2, 1, 1), bath.thermal(T=0.5))) / 2
    return sq.Model(Z / 2, bath, [(X, bath.b + bath.b.dag())], state), 0.5 / strength


def gibbs(rng):
    bath = sq.Bath.drude_lorentz(between(rng, 0.01, 0.1), 1)
    state = sq.gibbs(between(rng, 0.5, 2), [np.eye(2) / 3 + projector(ket(rng, 2)) / 2, X / 2])
    return sq.Model(X / 2 + Z / 4, bath, [(Z, bath.b + bath.b.dag())], state), 8


KINDS = {finite: 20, modes: 20, baths: 12, mixtures: 1, gibbs: 1}  # and how many seeds of each


class Finding(NamedTuple):
    true: np.ndarray  # the largest error of an element at each time
    estimate: np.ndarray
    floor: float  # below which the reference cannot tell the error
    warned: bool

    @property
    def ratios(self):
        """Of the largest estimate so far to the largest error so far, while that is small."""
        true, estimate = map(np.maximum.accumulate, (self.true, self.estimate))
        judged = (true > self.floor) & (true < SMALL)
        return estimate[judged] / true[judged]

    @property
    def least_when_large(self):
        """The smallest estimate at a time when the error is large."""
        return self.estimate[self.true > LARGE].min(initial=1)

    @property
    def acceptable(self):
        close = all(0.5 <= ratio <= 2 for ratio in self.ratios)
        return close and self.least_when_large > SMALL and (self.warned or self.true.max() < LARGE)


def study(kind, seed, names=None):
    model, end = kind(np.random.default_rng([len(kind.__name__), seed]))
    times, found = np.linspace(0, end, 41), {}
    exact = sq.solve_exact(model, times, tol=1e-4, progress=False)
    for name in names or EQUATIONS | (LIMITS if kind in (baths, mixtures) else {}):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sq.SymquWarning)
            dynamics = sq.derive(model, closed_form=False, **(EQUATIONS | LIMITS)[name])
            solution, estimate = sq.solve(dynamics, times), sq.model_error(dynamics, times)
        true = np.abs(solution.states - exact.states).max(axis=(1, 2))
        warned = any(word in x for x in solution.notes for word in ("its range", "mixes"))
        found[name] = Finding(true, estimate, 3 * (exact.accuracy + solution.accuracy), warned)
    return found
