"""The hierarchy under drives and pulses."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import symqu as sq
from tests import brute
from tests.hierarchy import references
from tests.hierarchy.test_baths import PLUS, assert_within_accuracy, coupled, random_model
from tests.support import EXCITED, distance

t = sq.t


@pytest.mark.parametrize("unit", [1, 1e9])
def test_an_echo(unit):
    bath = sq.Bath.ohmic(0.05, 2 * unit)
    H = unit * sq.sigma_z + sp.pi / 2 * sp.DiracDelta(t - 2 / unit) * sq.sigma_x
    model = coupled(H, bath, sq.tensor(PLUS, bath.thermal(T=unit)))
    decay = references.integral(
        lambda w: 1.6 * np.exp(-w / 2) / np.tanh(w / 2) * np.sin(w) ** 4 / w
    )
    for found in sq.solve_exact(model, [4 / unit]), sq.solve(sq.derive(model, "exact"), [4 / unit]):
        assert abs(found.states[0, 0, 1] - np.exp(-decay) / 2) < found.accuracy < 2e-4


@pytest.mark.parametrize("seed", range(4))
def test_random_drives_against_qutip(seed):
    """A wave and a square pulse. The odd seeds start from the Gibbs state before both."""
    H, A, ket, (reorganisation, cutoff, T) = random_model(seed + 40)
    V, W = (brute.random_hermitian(np.random.default_rng([seed, k]), len(H)) / 2 for k in (0, 1))
    bath, times = sq.Bath.drude_lorentz(reorganisation, cutoff), np.linspace(0, 3, 7)
    still, wave, both = (
        references.drude_solver(X, [(A, reorganisation, cutoff, T)], depth=4, terms=2)
        for X in (H, [H, [V, lambda x: np.sin(3 * x)]], [H + W, [V, lambda x: np.sin(3 * x)]])
    )
    state, start = sq.tensor(ket.full(), bath.thermal(T=T)), ket.proj()
    if seed % 2:
        state, start = sq.gibbs(1 / T), still.steady_state()[1]
    first = both.run(start, times[:3])
    expected = first.states + wave.run(first.final_ado_state, times[2:]).states[1:]
    drive = sp.sin(3 * t) * sp.Matrix(V) + sp.Piecewise((1, t < 1), (0, True)) * sp.Heaviside(
        t
    ) * sp.Matrix(W)
    found = sq.solve_exact(coupled(sp.Matrix(H) + drive, bath, state, A), times, tol=3e-4)
    assert_within_accuracy(found, np.array([rho.full() for rho in expected]), 3e-4)


def test_a_modulated_coupling_against_the_amplitude_equation():
    """One excitation in a Lorentzian is a damped mode. The phase tunes it into resonance."""
    bath, times = sq.Bath.lorentzian(1, 9, 0.5, extended=True), np.linspace(0, 5, 11)
    g = sp.exp(8 * sp.I * t) * sp.tanh(t)
    coupling = [(g * sq.sigma_plus, bath.b), (sp.conjugate(g) * sq.sigma_minus, bath.b.dag())]
    model = sq.Model(sq.sigma_z / 2, bath, coupling, sq.tensor(EXCITED, bath.fock(0)))

    def slope(x, y):
        return [-0.5j * np.tanh(x) * y[1], -0.5j * np.tanh(x) * y[0] - 0.5 * y[1]]

    expected = (
        np.abs(solve_ivp(slope, (0, 5), [1 + 0j, 0], t_eval=times, rtol=1e-9, atol=1e-11).y[0]) ** 2
    )
    found = sq.solve_exact(model, times)
    assert np.abs(found.states[:, 0, 0] - expected).max() < found.accuracy < 1e-4


def test_a_coupling_that_is_switched_off_in_a_gibbs_state():
    """Until then the coherence is that of exact dephasing, and afterwards it only turns."""
    bath, state = sq.Bath.ohmic(0.05, 1), sq.gibbs(1, [PLUS * PLUS.T])
    switched = coupled(sq.sigma_z / 2, bath, state, sp.Heaviside(2 - t) * sq.sigma_z)
    found = sq.solve_exact(switched, [1, 2, 3], picture="interaction")
    steady = sq.derive(coupled(sq.sigma_z / 2, bath, state), "exact")
    assert_within_accuracy(found, sq.solve(steady, [1, 2, 2], picture="interaction"))


def test_a_narrow_pulse_acts_as_an_instantaneous_one():
    bath, width = sq.Bath.drude_lorentz(0.05, 1), 1e-5
    shapes = sp.DiracDelta(t - 1.3), sp.exp(-(((t - 1.3) / width) ** 2)) / (width * sp.sqrt(sp.pi))
    state = sq.tensor(EXCITED, bath.thermal(T=1))
    sudden, narrow = (
        sq.solve_exact(coupled(sq.sigma_z / 2 + x * sq.sigma_x, bath, state), [1, 3])
        for x in shapes
    )
    assert distance(sudden, narrow) < sudden.accuracy + narrow.accuracy
    assert_allclose(sudden.expect(sq.sigma_z), [1, np.cos(2)], atol=2e-4)


def test_trajectories_follow_a_driven_exact_equation():
    bath, times = sq.Bath.drude_lorentz(0.05, 1), np.linspace(0, 3, 7)
    H = sq.sigma_z / 2 + (sp.cos(t) / 2 + sp.DiracDelta(t - 1.5)) * sq.sigma_x
    model = coupled(H, bath, sq.tensor(PLUS, bath.thermal(T=2)))
    run = sq.unravel(sq.derive(model, "exact"), times, method="signed", ntraj=10**5, seed=1)
    assert sq.verify(run, sq.solve_exact(model, times), resolution=0.02).passed
