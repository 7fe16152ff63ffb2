"""The adapted frame, and the warning that leads to it."""

import re

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu import examples
from symqu.equations.binding import bind
from tests import brute

UP, DOWN = sq.ket(2, 0), sq.ket(2, 1)


def mixture(strength, hot=4, cold=0.4, A=sq.sigma_x, first=UP, second=DOWN):
    bath = sq.Bath.drude_lorentz(strength, 1)
    state = sq.tensor(first, bath.thermal(T=hot)) + sq.tensor(second, bath.thermal(T=cold))
    return sq.Model(sq.sigma_z / 2, bath, [(A, bath.b + bath.b.dag())], state / 2)


def with_estimate(dynamics, times, **options):
    with pytest.warns(sq.SymquWarning, match='frame="adapted"'):
        result = sq.solve(dynamics, times, **options)
    return result, float(re.search(r"about ([\d.]+),", result.notes[0])[1])


def polarisation_at_800(dynamics):
    """By t = 12 the rates are constant, so three times give each generator's exponential."""
    total = 0
    for generator in dynamics.generators:
        own = sq.Dynamics([term for term in dynamics if term.generator is generator])
        a, b, c = sq.solve(own, [12, 14, 16]).expect(sq.sigma_z)
        ratio = (c - b) / (b - a)
        total += a + (b - a) * (1 - ratio**394) / (1 - ratio)
    return total


def test_a_mixture_of_baths_relaxes_at_each_one_s_own_rate():
    default, adapted = (sq.derive(mixture(0.001), frame=x) for x in (None, "adapted"))
    assert polarisation_at_800(adapted) == pytest.approx(-0.498, abs=6e-4)
    assert polarisation_at_800(default) == pytest.approx(-0.217, abs=6e-4)
    assert "about 0.2," in bind(default, [800]).caveats()[0]  # an element of ρ is off by 0.14
    assert bind(default, [10]).caveats() == bind(adapted, [800]).caveats() == ()


@pytest.mark.filterwarnings("ignore:The expansion in the coupling is outside its range")
def test_the_paper_s_continuum_in_both_frames():
    example, times = examples.load("jaynes-cummings-continuum"), [1, 2, 3, 4, 5]
    default, adapted = sq.derive(example.model), sq.derive(example.model, frame="adapted")
    with pytest.warns(sq.SymquWarning, match="outside its range"):  # the truth ends at −0.336
        found = sq.solve(adapted, times, params=example.params).expect(sq.sigma_z)
    assert found == pytest.approx([-0.207246, -0.435431, -0.503862, -0.517502, -0.520248], abs=1e-6)
    found = with_estimate(default, times, params=example.params)[0].expect(sq.sigma_z)
    assert found == pytest.approx([-0.184863, -0.280112, -0.216952, -0.168661, -0.150670], abs=1e-6)
    assert (len(adapted.terms), float(adapted.decomposition.cost)) == (2, 1)
    assert r"|\{N\}\rangle" in adapted.latex()
    assert sq.solve(default, [0.3], params=example.params).notes == ()
    with pytest.warns(sq.SymquWarning, match="mixes different states"):
        run = sq.unravel(default, [2], params=example.params, ntraj=200, seed=1, progress=False)
    assert "adapted" in run.notes[0]


def test_the_estimate_follows_dephasing_and_is_silent_where_nothing_dephases():
    plus, times = [0.5**0.5] * 2, np.linspace(0, 6, 25)
    model = mixture(0.02, A=sq.sigma_z, first=plus)
    default, estimate = with_estimate(sq.derive(model), times)
    exact = sq.solve(sq.derive(model, "exact"), times).states
    assert 0.5 < estimate / np.abs(np.array(default.states) - exact).max() < 3
    adapted = sq.solve(sq.derive(model, frame="adapted"), times).states
    assert np.abs(np.array(adapted) - exact).max() < 1e-8
    assert sq.solve(sq.derive(mixture(0.02, A=sq.sigma_z)), times).notes == ()


def test_a_gibbs_state_is_one_displaced_state_for_each_level():
    bath, plus = sq.Bath.ohmic(0.01, 2), (sp.eye(2) + sq.sigma_x) / 2
    model = sq.Model(
        sq.sigma_z / 2, bath, [(sq.sigma_z, bath.b + bath.b.dag())], sq.gibbs(1, [plus])
    )
    adapted, exact = sq.derive(model, frame="adapted"), sq.derive(model, "exact")
    assert len(adapted.terms) == 2
    assert np.allclose(sq.solve(adapted, [9]).states, sq.solve(exact, [9]).states, 0, 1e-8)
    assert sq.solve(sq.derive(model), [9]).notes == ()


def states_of(mode):
    def beside(ket, field):
        return sq.tensor(ket, [0.6, 0.8], field)

    bell = sq.tensor(np.array([1, 0, 0, 1]) / 2**0.5, mode.thermal(nbar=0.1))
    return {
        "cat": (beside([0.6, 0.8j], mode.coherent(0.5) + mode.coherent(-0.5)).unit(), 1),
        "entangled cat": ((beside(UP, mode.coherent(0.5j)) + beside(DOWN, mode.fock(0))).unit(), 6),
        "Fock mixture": (
            (beside(UP, mode.fock(2)).proj() + beside(DOWN, mode.fock(1)).proj()) / 2,
            2,
        ),
        "Fock superposition": ((beside(UP, mode.fock(1)) + beside(DOWN, mode.fock(0))).unit(), 4),
        "entangled spin": ((bell + beside(UP, mode.coherent(0.3)).proj()) / 2, 5),
    }


@pytest.mark.parametrize("name", states_of(sq.Mode(1)))
def test_the_terms_add_up_to_the_state_and_can_be_reprepared(name):
    mode, kraus = sq.Mode(0.8), [np.array([[1, 0.3], [0.2j, 0.5]])]
    state, count = states_of(mode)[name]
    coupling = [(0.3 * sq.sigma_x, mode.b + mode.b.dag()), (0.3 * sq.sigma_y, sq.sigma_x)]
    model = sq.Model(sq.sigma_z / 2, [sq.sigma_z / 3, mode], coupling, state)
    dynamics = sq.derive(model, "exact", frame="adapted")
    assert len(dynamics.terms) == count
    expected = sq.solve_exact(model.reprepare(kraus), [0.8]).states
    assert np.allclose(sq.solve(dynamics.reprepare(kraus), [0.8]).states, expected, 0, 1e-7)


def test_a_run_is_reprepared_with_symbols_in_its_operators():
    angle, kraus = sp.Symbol("theta"), [np.array([[1, 0.3], [0.2j, 0.5]])]
    model = mixture(0.02, first=[sp.cos(angle), sp.sin(angle)])
    dynamics, params = sq.derive(model, frame="adapted"), {angle: 0.4}
    assert "Sigma" in sq.latex(dynamics.decomposition)
    run = sq.unravel(
        dynamics, [1], params=params, ntraj=8000, seed=2, repreparable=True, progress=False
    )
    assert sq.verify(run.reprepare(kraus), sq.solve(dynamics.reprepare(kraus), [1], params=params))


@pytest.mark.parametrize("frame", [None, "adapted"])
def test_a_product_is_one_term_in_any_dimension(frame):
    plain, rng = brute.random_model(1, 20, 2), np.random.default_rng(2)
    state = np.kron(brute.random_state(rng, 20), brute.random_state(rng, 2))
    dynamics = sq.derive(sq.Model(*plain.arguments[:3], state), frame=frame)
    expected = brute.Plain(*plain.arguments[:3], state).evolve([0.3])
    assert len(dynamics.terms) == 1
    assert np.allclose(sq.solve(dynamics, [0.3]).states, expected, 0, 1e-5)
    with pytest.raises(sq.LimitError, match="dimension 16"):
        sq.derive(sq.Model(*plain.arguments), frame=frame)
