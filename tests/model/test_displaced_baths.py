"""Coherent and displaced thermal states of a bath, against many modes and closed forms."""

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu.equations.definition import define

w, a = sp.symbols("omega a", real=True)
UP, DOWN, TIMES = sq.ket(2, 0), sq.ket(2, 1), [0.7, 2.5]
BAND = sq.Bath(w / 10, w, support=(0, 2))
NODES, WEIGHTS = np.polynomial.legendre.leggauss(14)
OMEGAS, G = NODES + 1, np.sqrt((NODES + 1) / 10 * WEIGHTS)
CHIRP, SLOPE = 2 * sp.exp(2 * sp.I * w), 3 * (w - 1)  # both change sign


def amplitudes(alpha):
    return np.array([complex(sp.S(alpha).subs(w, x)) for x in OMEGAS]) * G


def overlap(bra, ket):
    return np.exp(np.vdot(bra, ket) - np.vdot(bra, bra) / 2 - np.vdot(ket, ket) / 2)


def dephased(branches, time):
    """ρ_S of Σ |u⟩|α⟩ under σz(1/2 + b + b†), by moving each mode's coherent state."""

    def moved(alpha, force):
        rest, turn = -force * G / OMEGAS, np.exp(-1j * OMEGAS * time)
        phase = np.sum(rest**2 * OMEGAS * time + rest * alpha.imag) - force * time / 2
        inner = (alpha - rest) * turn
        return np.exp(1j * (phase - np.sum(rest * inner.imag))), inner + rest

    ends = [
        [(u[k] * c, x) for u, alpha in branches for c, x in [moved(amplitudes(alpha), force)]]
        for k, force in enumerate((1, -1))
    ]
    rho = np.array(
        [
            [
                sum(c * np.conj(d) * overlap(y, x) for c, x in row for d, y in column)
                for column in ends
            ]
            for row in ends
        ]
    )
    return rho / np.trace(rho)


def dephasing(state, bath=BAND):
    return sq.Model(sq.sigma_z / 2, bath, [(sq.sigma_z, bath.b + bath.b.dag())], state)


def entangled(bath, first, second):
    return (sq.tensor(UP, first) + sq.tensor(DOWN, second)) / sp.sqrt(2)


def test_a_superposition_dephases_as_many_modes_do():
    ket = sq.tensor([1, 1], BAND.coherent(CHIRP, w)) + sq.tensor([1, 0], BAND.coherent(SLOPE, w))
    found = sq.solve(sq.derive(dephasing(ket.unit()), "exact", frame="adapted"), TIMES).states
    expected = [dephased([([1, 1], CHIRP), ([1, 0], SLOPE)], time) for time in TIMES]
    assert np.abs(np.array(found) - expected).max() < 1e-8


@pytest.mark.parametrize(
    ("call", "formula"),
    [(lambda x: 2 * np.exp(2j * x), CHIRP), (lambda x: 3j * (x - 1), sp.I * SLOPE)],
)
def test_a_displacement_can_be_a_python_function(call, formula):
    model = dephasing(entangled(BAND, BAND.coherent(call), BAND.fock(0)))
    expected = dephased([([1, 0], formula), ([0, 1], 0)], 2.5)
    assert np.abs(sq.solve(sq.derive(model, "exact"), [2.5]).states[0] - expected).max() < 1e-8


@pytest.mark.parametrize("closed_form", [True, False])
def test_second_order_of_a_displaced_thermal_bath_is_that_of_many_modes(closed_form):
    def solved(parts, b, states, closed_form):
        coupling = [(sq.sigma_plus, b), (sq.sigma_minus, b.dag())]
        model = sq.Model(sq.sigma_z / 2, parts, coupling, sq.tensor(UP, *states))
        return sq.solve(sq.derive(model, closed_form=closed_form), [0.7]).states[0]

    nodes, weights = np.polynomial.legendre.leggauss(7)
    modes, g = [sq.Mode(x + 1) for x in nodes], np.sqrt((nodes + 1) / 10 * weights)
    alphas = 2 * np.exp(2j * (nodes + 1)) * g
    states = [mode.thermal(nbar=0.5, alpha=x) for mode, x in zip(modes, alphas, strict=True)]
    many = solved(modes, sum(x * m.b for x, m in zip(g, modes, strict=True)), states, False)
    state = BAND.thermal(nbar=0.5, alpha=CHIRP, omega=w)
    assert abs(many[0, 1]) > 0.05
    assert np.abs(solved(BAND, BAND.b, [state], closed_form) - many).max() < 1e-7


def test_overlaps_keep_their_symbols_and_take_values_either_way():
    bath = sq.Bath.ohmic(sp.Rational(1, 10), 2)  # ∫J = 2/5
    model = dephasing(entangled(bath, bath.coherent(a), bath.coherent(sp.I * a)), bath)
    expected = np.exp(0.4 * 1.5**2 * (-1j - 1)) / 2
    assert complex(model.subs({a: 1.5}).reduced_state[0, 1]) == pytest.approx(expected, 1e-10)
    dynamics = sq.derive(model, "exact")
    kept = sq.solve(dynamics, [0, 1], params={a: 1.5}).states
    first = sq.solve(sq.derive(model.subs({a: 1.5}), "exact"), [0, 1]).states
    assert kept[0][0, 1] == pytest.approx(expected, 1e-10)
    assert np.abs(np.array(kept) - first).max() < 1e-9
    assert r"\mathrm{coh}" in dynamics.latex()
    assert "Overlap" not in dynamics.latex()


def test_kets_that_differ_by_infinitely_many_quanta_are_orthogonal():
    bath = sq.Bath.ohmic(sp.Rational(1, 10), 2)
    polaron = bath.coherent(-a / w, w)

    def coherence(other, value=1):
        model = dephasing(entangled(bath, polaron, other), bath)
        return complex(sq.evaluate(model.reduced_state[0, 1], [0], params={a: value})[0])

    assert coherence(bath.fock(0)) == coherence(bath.fock(2)) == 0
    assert coherence(bath.coherent(sp.I / w, w)) == 0  # whose phase diverges too
    assert coherence(bath.fock(0), 0) == pytest.approx(0.5)
    assert coherence(bath.coherent(1 - a / w, w)) == pytest.approx(np.exp(-0.2) / 2, 1e-10)


def test_the_polaron_of_a_unit_force_is_the_gibbs_state_of_its_level():
    bath = sq.Bath.ohmic(sp.Rational(1, 10), 2)
    turned = dephasing(sq.gibbs(1, prepare=[sp.Matrix([[1, 0], [1, 0]])]), bath)
    written = dephasing(
        sq.tensor([[0.5, 0.5], [0.5, 0.5]], bath.thermal(T=1, alpha=-1 / w, omega=w)), bath
    )
    first, second = (sq.solve(sq.derive(x, "exact"), TIMES).states for x in (turned, written))
    assert np.abs(np.array(first) - second).max() < 1e-10


def test_a_displacement_is_part_of_a_problem_s_identity():
    def digest(alpha):
        form, numbers = define(dephasing(sq.tensor(UP, BAND.coherent(alpha)))).digest()
        return form, numbers.tolist()

    assert digest(1) == digest(1.0) != digest(1j) != digest(0)


def test_a_displacement_holds_no_time_and_a_named_frequency_is_used():
    with pytest.raises(sq.InputError, match="time"):
        BAND.coherent(sq.t)
    with pytest.raises(sq.InputError, match="does not depend on frequency"):
        BAND.coherent(a, w)


def test_a_displaced_bath_beside_a_mode_that_needs_a_cutoff():
    mode = sq.Mode(1)
    outside = sq.Environment(mode, BAND, interaction=(mode.b + mode.b.dag()) / 10)
    state = sq.tensor([0.6, 0.8], BAND.coherent(1))
    coupling = [(sq.sigma_z, BAND.b + BAND.b.dag())]
    model = sq.Model(sq.sigma_z / 2, outside, coupling, sq.tensor(state, mode.coherent(0.1)))
    found = sq.solve(sq.derive(model), [0.7]).states[0]
    assert np.abs(found - dephased([([0.6, 0.8], 1)], 0.7)).max() < 1e-8
