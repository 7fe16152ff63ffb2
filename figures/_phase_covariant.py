"""The paper's simplified single-mode equations, written by hand.

They know each ρ_α by its mean occupation alone. The derived ones also hold its mean field ⟨b⟩.
"""

import sympy as sp

import symqu as sq
from symqu import examples

example = examples.load("jaynes-cummings")


def phase_covariant(*, as_printed: bool) -> sq.Dynamics:
    """With the rates of the paper, or with those that the Hamiltonian gives where ⟨b⟩ = 0."""
    g, detuning, b = example.g, example.omega_0 - example.omega, example.mode.b
    rate = g**2 * sp.sin(detuning * sq.t) / detuning
    shift = g**2 * (1 - sp.cos(detuning * sq.t)) / detuning
    terms = []
    for term in sq.decompose(example.model):
        n = term.env_state.expect(b.dag() * b)
        if as_printed:
            jumps = [(n * rate, sq.sigma_minus), ((n + 1) * rate, sq.sigma_plus)]
        else:
            jumps = [(2 * (n + 1) * rate, sq.sigma_minus), (2 * n * rate, sq.sigma_plus)]
        terms.append((term.weight, term.Q, sq.Generator(shift * sp.diag(n + 1, -n), jumps)))
    return sq.Dynamics(terms, H_S=example.model.H_S)
