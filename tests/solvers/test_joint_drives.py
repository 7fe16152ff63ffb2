"""Exact solutions and exact equations under drives, for finite parts and modes."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import symqu as sq
from tests import brute
from tests.driven import JAYNES_CUMMINGS, driven_jaynes_cummings, random_driven
from tests.support import bloch, distance

t, PLUS = sq.t, np.full((2, 2), 0.5)


def test_driven_jaynes_cummings():
    model = driven_jaynes_cummings()
    for found in sq.solve_exact(model, [5]), sq.solve(sq.derive(model, "exact"), [5]):
        assert_allclose(bloch(found)[0], JAYNES_CUMMINGS["exact"], atol=6e-7)


def echo(pulse, unit=1):
    mode = sq.Mode(0.8 * unit)
    coupling = [(sq.sigma_z, 0.3 * unit * (mode.b + mode.b.dag()))]
    H = unit * sq.sigma_z + sp.pi / 2 * pulse * sq.sigma_x
    return sq.Model(H, mode, coupling, sq.tensor(PLUS, mode.thermal(T=unit / 1.5)))


@pytest.mark.parametrize("unit", [1, 1e9])
def test_an_echo(unit):
    model, times = echo(sp.DiracDelta(t - 1.5 / unit), unit), [3 / unit]
    expected = np.exp(-32 * 0.09 / np.tanh(0.6) * np.sin(0.6) ** 4 / 0.64)
    assert expected == pytest.approx(0.42668420, abs=5e-9)
    for found in sq.solve_exact(model, times), sq.solve(sq.derive(model, "exact"), times):
        assert abs(found.states[0, 0, 1] - expected / 2) < found.accuracy < 2e-8


def test_a_narrow_pulse_far_out_beside_a_weak_drive():
    plain, width = brute.random_model(3, 2, 3), 1e-6
    wave = sp.Matrix(plain.H_S) + sp.cos(t) / 10 * sq.sigma_z
    bell = sp.exp(-(((t - 37.3) / width) ** 2)) / width / sp.sqrt(sp.pi)
    narrow, sudden = (
        sq.solve_exact(sq.Model(wave + x * sq.sigma_x, *plain.arguments[1:]), [37, 40])
        for x in (bell, sp.DiracDelta(t - 37.3))
    )
    assert 1e-9 < distance(narrow.states, sudden.states) < 2 * width
    assert narrow.accuracy < 1e-6


@pytest.mark.parametrize(("seed", "unit"), [(0, 1), (1, 1e9)])
def test_random_drives_against_brute_force(seed, unit):
    model, times, expected = random_driven(seed, unit=unit)
    found = sq.solve_exact(model, times)
    assert distance(found.states, expected) < found.accuracy + 2e-12 < 1e-9
    for method in ("exact", "fixed-correlations") * (model.dim == 2):
        assert distance(sq.solve(sq.derive(model, method), times).states, expected) < 1e-9


def test_the_generators_lead_where_the_maps_do():
    plain, times = brute.random_model(4, 2, 3, g=0.5), np.linspace(0, 2, 5)
    H = sp.Matrix(plain.H_S) + (sp.cos(t) + sp.DiracDelta(t - 0.5)) * sq.sigma_x
    coupling = [(sp.sin(2 * t) * sq.sigma_y, plain.coupling[2][1]), *plain.coupling[:2]]
    model = sq.Model(H, plain.H_E, coupling, plain.state)
    run = sq.unravel(sq.derive(model, "exact"), times, ntraj=10000, seed=1, progress=False)
    assert sq.verify(run, sq.solve_exact(model, times)).passed
    parts, step = sq.fixed_correlations(model, [0.9 - 1e-4, 0.9, 0.9 + 1e-4]), 2e-4
    slope, drift = ((x[2] - x[0]) / step for x in (parts.maps, parts.inhomogeneity))
    pull = slope @ np.linalg.solve(parts.maps[1], parts.inhomogeneity[1].T.ravel())
    assert_allclose(parts.correction[1], drift - pull.reshape(2, 2).T, atol=1e-7)


def test_a_gibbs_state_is_that_before_the_pulse_and_the_step():
    plain = brute.random_model(5, 2, 3)
    H = sp.Matrix(plain.H_S) + (sp.Heaviside(t) + sp.DiracDelta(t)) * sq.sigma_x
    model = sq.Model(H, plain.H_E, plain.coupling, sq.gibbs(2))
    x, rho = np.array([[0, 1], [1, 0]]), brute.expm(-2 * plain.H)
    after = brute.Plain(plain.H_S + x, plain.H_E, plain.coupling, rho)
    expected = after.reprepared([brute.expm(-1j * x)]).evolve([0, 2])
    assert distance(sq.solve_exact(model, [0, 2]).states, expected) < 1e-12
    assert distance(sq.solve_exact(model, [0]).states, expected[:1]) < 1e-12
    turned = sq.solve_exact(model, [0, 2], picture="interaction").states
    U = np.array([brute.expm(-1j * time * after.H_S) @ brute.expm(-1j * x) for time in (0, 2)])
    assert distance(U @ turned @ U.conj().swapaxes(1, 2), expected) < 1e-10


def test_the_cutoff_holds_an_excursion_between_the_output_times():
    """The mode is pushed out to six quanta and back, and the phase that it encloses is left."""
    mode, wave = sq.Mode(1), sp.exp(2 * sp.I * t)
    up = 1.25 * sq.ketbra(2, 0, 0)
    coupling = [(wave * up, mode.b), (up / wave, mode.b.dag())]
    model = sq.Model(0 * up, mode, coupling, sq.tensor(PLUS, mode.fock(0)))
    found = sq.solve_exact(model, [2 * np.pi])
    assert abs(found.states[0, 0, 1] - np.exp(-2j * np.pi * 1.25**2) / 2) < found.accuracy < 3e-9
