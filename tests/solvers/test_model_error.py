"""The estimate of the model error, and the warning that an expansion is outside its range."""

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu import examples
from tests.solvers import error_calibration as calibration

EXAMPLE = examples.load("jaynes-cummings")
OUTSIDE = "outside its range from about t = .*solve_exact"


def damped(gamma, width):
    bath = sq.Bath.lorentzian(gamma, 1, width, extended=True)
    coupling = [(sq.sigma_plus, bath.b), (sq.sigma_minus, bath.b.dag())]
    return sq.Model(sq.sigma_z / 2, bath, coupling, sq.tensor([1, 0], bath.fock(0)))


def excited(gamma, width, t):
    D = np.sqrt(complex(width**2 - 2 * gamma * width))
    return np.exp(-width * t) * abs(np.cosh(D * t / 2) + width / D * np.sinh(D * t / 2)) ** 2


@pytest.mark.parametrize(
    ("kind", "seed"), [(calibration.finite, 1), (calibration.modes, 0), (calibration.baths, 3)]
)
def test_a_part_of_the_calibration(kind, seed):
    findings = calibration.study(kind, seed)
    assert all(len(findings[name].ratios) for name in calibration.EQUATIONS)
    assert [name for name, found in findings.items() if not found.acceptable] == []


@pytest.mark.parametrize(("frame", "kraus"), [("sic", None), (None, [sq.ketbra(2, 0, 0)])])
def test_other_frames_and_repreparations(frame, kraus):
    model, dynamics = EXAMPLE.model, sq.derive(EXAMPLE.model, frame=frame, closed_form=False)
    if kraus:
        model, dynamics = model.reprepare(kraus), dynamics.reprepare(kraus)
    options = {"tlist": [3, 5], "params": EXAMPLE.params | {"g": 0.05}}
    true = np.abs(sq.solve(dynamics, **options).states - sq.solve_exact(model, **options).states)
    assert sq.model_error(dynamics, **options) == pytest.approx(true.max(axis=(1, 2)), rel=0.15)


def test_a_whole_relaxation_time_at_weak_coupling_is_silent_and_known():
    times, dynamics = np.array([0, 500, 1000]), sq.derive(damped(1e-3, 0.5))
    solution = sq.solve(dynamics, times)
    assert solution.notes == ()
    true = np.abs(solution.states[:, 0, 0] - excited(1e-3, 0.5, times))
    assert sq.model_error(dynamics, times) == pytest.approx(true, rel=0.02, abs=1e-12)


@pytest.mark.parametrize("order", [2, 4])
def test_strong_damping_is_warned_of_and_its_error_not_called_small(order):
    """At the end all orders agree on an empty level, which really holds 0.408."""
    dynamics = sq.derive(damped(5, 0.2), order=order, closed_form=False)
    with pytest.warns(sq.SymquWarning, match=OUTSIDE) as caught:
        solution = sq.solve(dynamics, [4.5])
    assert solution.notes == (str(caught[0].message),)
    assert excited(5, 0.2, 4.5) - solution.states[0, 0, 0].real > 0.4
    assert sq.model_error(dynamics, [4.5]) > 0.2
    with pytest.warns(sq.SymquWarning, match=OUTSIDE):
        assert solution.notes[0] in sq.unravel(dynamics, [4.5], ntraj=200, seed=1).notes
    assert sq.solve(dynamics, [0.2]).notes == ()


def test_a_slow_bath_is_followed_for_as_long_as_it_remembers():
    with pytest.warns(sq.SymquWarning, match=OUTSIDE):
        sq.solve(sq.derive(damped(0.005, 0.001)), [1000])


@pytest.mark.parametrize("method", ["redfield", "lindblad"])
def test_so_is_a_markov_limit(method):
    with pytest.warns(sq.SymquWarning, match="outside its range.*solve_exact"):
        sq.solve(dynamics := sq.derive(damped(5, 0.2), method), [4.5])
    assert sq.model_error(dynamics, [4.5]) > 0.2
    assert sq.solve(sq.derive(damped(1e-3, 0.5), method), [1000]).notes == ()


def test_second_order_is_exact_for_gaussian_dephasing_however_strong():
    def model(state):
        coupling = [(sq.sigma_z / 2, mode.b + mode.b.dag())]
        return sq.derive(sq.Model(sq.sigma_z, mode, coupling, sq.tensor([0.6, 0.8], state)))

    mode = sq.Mode(1)
    assert sq.solve(model(mode.coherent(1)), [3]).notes == ()
    assert sq.model_error(model(mode.coherent(1)), [3]) < 1e-6
    with pytest.warns(sq.SymquWarning, match=OUTSIDE):
        sq.solve(model(mode.fock(2)), [3])


def test_exact_equations_have_none_and_hand_written_ones_no_model():
    exact = sq.derive(EXAMPLE.model, "exact")
    assert sq.model_error(exact, [0, 1], params=EXAMPLE.params).tolist() == [0, 0]
    by_hand = sq.Dynamics([(1, [1, 0], sq.Generator(jumps=[(sp.S.One, sq.sigma_minus)]))])
    with pytest.raises(sq.InputError, match="hand-written"):
        sq.model_error(by_hand, [0, 1])
