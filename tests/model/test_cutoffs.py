"""A Fock cutoff must hold the state, whatever the levels below it suggest."""

import numpy as np
import pytest

import symqu as sq
from symqu.model.truncation import Trial, raise_cutoff
from tests import brute
from tests.support import distance, numbers

P, sx, sz = sq.ketbra(2, 0, 0), sq.sigma_x, sq.sigma_z


def populations(H_S, mode, coupling, beta):
    return np.diag(numbers(sq.Model(H_S, mode, coupling, sq.gibbs(beta)).reduced_state)).real


@pytest.mark.parametrize(
    ("unit", "bias", "force", "beta"),
    [(1, 20, 5, 10), (1e9, 7, 3j, 10), (1e-3, 9.01, -3, 100)],
)
def test_a_well_far_from_the_vacuum(unit, bias, force, beta):
    mode = sq.Mode(unit)
    coupling = [(unit * P, force * mode.b + np.conj(force) * mode.b.dag())]
    found = populations(unit * (bias * P + 1e-4 * sx), mode, coupling, beta / unit)
    assert found[0] == pytest.approx(1 / (1 + np.exp(beta * (bias - abs(force) ** 2))), abs=1e-6)


def test_a_well_of_a_nonlinear_coupling():
    mode, n = sq.Mode(1), np.arange(200)
    number = mode.b.dag() * mode.b
    coupling = [(P, number**2 / 20 - 4 * number)]
    weight = np.exp(-5 * (44 + n**2 / 20 - 3 * n)).sum() * (1 - np.exp(-5))
    assert populations(44 * P, mode, coupling, 5)[0] == pytest.approx(weight / (1 + weight))


def test_a_well_beyond_the_limit_is_refused():
    mode = sq.Mode(1)
    with pytest.raises(sq.LimitError, match="levels"):
        populations(800 * P + 1e-4 * sx, mode, [(30 * P, mode.b + mode.b.dag())], 10)


def test_a_force_that_digs_no_well_needs_few_levels():
    mode, b = sq.Mode(0.01), brute.lowering(60)
    H = np.kron(numbers(20 * sz), np.eye(60)) + np.kron(np.eye(2), 0.01 * b.T @ b)
    energies, V = np.linalg.eigh(H + 0.25 * np.kron(numbers(sx), b + b.T))
    weights = np.exp(-600 * (energies - energies[0]))
    expected = (np.abs(V[:60]) ** 2).sum(axis=0) @ weights / weights.sum()
    found = populations(20 * sz, mode, [(sx / 4, mode.b + mode.b.dag())], 600)
    assert found[0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("kind", ["cubic", "negative Kerr", "squeezing", "frequency", "pressure"])
def test_a_hamiltonian_unbounded_below_has_no_gibbs_state(kind):
    mode, other = sq.Mode(-1 if kind == "frequency" else 1), sq.Mode(1, "c")
    b, x = mode.b, mode.b + mode.b.dag()
    B = {
        "cubic": 1e-4 * x**3,
        "negative Kerr": -1e-3 * b.dag() ** 2 * b**2,
        "squeezing": -0.3 * x**2,
        "frequency": x / 100,
        "pressure": b.dag() * b * (other.b + other.b.dag()) / 100,
    }[kind]
    modes = [mode, other] if kind == "pressure" else mode
    with pytest.raises(sq.InputError, match="no Gibbs state"):
        populations(30 * P + sx / 100, modes, [(P, B)], 10)


def test_agreement_of_two_cutoffs_is_not_enough():
    def attempt(cutoff):
        return Trial(cutoff, lambda: cutoff > 5, np.zeros(1), 1e-9)

    assert raise_cutoff(attempt, iter(range(1, 9)), "")[0] == 6


@pytest.mark.parametrize("route", ["solve_exact", "derive"])
def test_a_mode_that_is_driven_far_out_and_back(route):
    mode, times = sq.Mode(1), np.array([0.3, 2 * np.pi])
    state = sq.tensor([0.6, 0.8], mode.fock(0))
    model = sq.Model(0 * sz, mode, [(P, mode.b + mode.b.dag())], state)
    if route == "derive":
        result = sq.solve(sq.derive(model, "exact", closed_form=False), times)
    else:
        result = sq.solve_exact(model, times)
    expected = 0.48 * np.exp(np.exp(-1j * times) - 1 + 1j * times)
    assert distance(result.states[:, 0, 1], expected) < 1e-8
