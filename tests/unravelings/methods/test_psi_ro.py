from functools import cache

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu import examples
from tests.unravelings.reverse_jumps.cases import (
    PLUS_Y,
    QUTRIT_KET,
    TILTED,
    checked,
    decay,
    eternal,
    single_mode,
    t,
    two_qubits,
    unravel,
)

TIMES = np.linspace(0, 2.7, 10)


@cache
def derived():
    example = examples.load("two-qubits")
    return sq.derive(example.model), dict.fromkeys(example.params, 1)


@pytest.mark.parametrize(("method", "limit", "size"), [("psi-ro", 0.99, 3), ("ro", 0.85, 2)])
@pytest.mark.filterwarnings("ignore:The expansion in the coupling is outside its range")
def test_positivity_times_of_the_derived_two_qubit_model(method, limit, size):
    dynamics, params = derived()
    options = {"method": method, "ntraj": 10**8, "seed": 1, "merge_terms": False, "progress": False}
    with pytest.warns(sq.SymquWarning, match="leaves the state space"):
        run = sq.unravel(dynamics, TIMES, params=params, **options)
    with pytest.warns(sq.SymquWarning, match="leaves the state space"):
        reference = sq.solve(dynamics, TIMES, params=params)
    assert sq.verify(run, reference, resolution=0.01).passed
    for sign in "+-":
        assert run.branches["y" + sign].positive_until == pytest.approx(limit, abs=0.005)
        assert run.branches["x" + sign].positive_until == 2.7
        assert run.branches["0" + sign].positive_until == 2.7
        assert {run.branches[label + sign].distinct_states for label in "0xy"} == {size}


def test_jumps_land_on_basis_states():
    run = checked("psi-ro", two_qubits(), PLUS_Y, TIMES[:4], keep_trajectories=100)
    ends = np.array([abs(path.kets[-1]) for path in run.trajectories if len(path.jump_times)])
    assert len(ends) > 10
    assert np.sort(ends) == pytest.approx(np.tile([0, 1], (len(ends), 1)))


def test_three_states_suffice_for_the_single_mode_and_the_eternal_qubit():
    assert checked("psi-ro", single_mode(0.5), TILTED, np.linspace(0, 10, 11)).distinct_states == 3
    run = checked("psi-ro", eternal(), TILTED, TIMES)
    assert (run.distinct_states, run.positive_until) == (3, 2.7)


def test_a_qutrit_lands_on_its_basis():
    jumps = [(sp.cos(t), sq.ketbra(3, 1, 0)), (0.5 * sp.cos(t), sq.ketbra(3, 2, 1))]
    run = checked("psi-ro", sq.Generator(sp.diag(1, 0, -2), jumps), QUTRIT_KET, TIMES)
    assert run.distinct_states == 3


def test_the_users_basis():
    basis = np.array([[0.6, 0.8j], [0.8j, 0.6]])
    lower = np.outer(basis[:, 1], basis[:, 0].conj())
    generator = sq.Generator(jumps=[(sp.cos(t), lower), (sp.cos(t) / 2, lower.conj().T)])
    run = checked("psi-ro", generator, TILTED, TIMES, basis=basis, keep_trajectories=40)
    assert run.distinct_states == 3
    jumped = [path for path in run.trajectories if list(path.jump_channels) in ([0], [1])]
    overlaps = [abs(np.vdot(basis[:, p.jump_channels[0]], p.kets[-1])) for p in jumped]
    assert overlaps
    assert overlaps == pytest.approx([1] * len(overlaps))


def test_the_users_phi_can_send_every_jump_to_one_state():
    """Φ = 2Dψ − ⟨D⟩ψ with D = λ|1⟩⟨1| − J, where λ makes D vanish on the complement of ψ."""

    def phi(psi, time):
        rho, other = np.outer(psi, psi.conj()), np.array([-psi[1], psi[0]]).conj()
        A, integral = (
            np.array([[0, z], [np.conj(z), 0]])
            for z in (np.exp(1j * time), -1j * np.expm1(1j * time))
        )
        J = A @ rho @ integral + integral @ rho @ A
        k = 0 if abs(psi[0]) < 1e-9 else 1
        D = np.diag(np.eye(2)[k]) * np.vdot(other, J @ other).real / abs(other[k]) ** 2 - J
        return 2 * D @ psi - np.vdot(psi, D @ psi) * psi

    run = checked("psi-ro", two_qubits(), PLUS_Y, np.linspace(0, 1.2, 5), phi=phi)
    assert run.distinct_states == 3
    assert run.positive_until == pytest.approx(0.99, abs=0.005)


def test_phi_equal_to_c_psi_is_the_rate_operator_with_c():
    generator = sq.Generator(
        sq.sigma_x, [(1, sq.sigma_minus), (0.5, sq.sigma_plus), (1, sq.sigma_z)]
    )
    C, options = np.array([[2 + 0.5j, 0.4], [0.3j, 1.5]]), {"ntraj": 64, "tol": 1e-6}
    run = unravel("psi-ro", generator, TILTED, [1], phi=lambda psi, _: C @ psi, **options)
    same = unravel("ro", generator, TILTED, [1], C=C, **options)
    assert run.distinct_states is None
    assert run.states == pytest.approx(same.states, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phi": lambda psi, time: np.eye(2)}, "return C @ psi"),
        ({"phi": lambda psi, time: None}, "must return the vector"),
        ({"phi": lambda psi, time: psi * (np.nan if time > 0.5 else 0)}, r"finite.*t = 0\.[56]"),
        ({"basis": [[1, 1], [0, 1]]}, "orthonormal"),
        ({"basis": np.eye(3)}, "basis"),
        ({"basis": np.eye(2), "phi": lambda psi, time: psi}, "only one"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(sq.InputError, match=message):
        unravel("psi-ro", decay(), TILTED, [1], **options)


def test_an_error_in_phi_reaches_the_user():
    with pytest.raises(ZeroDivisionError):
        unravel("psi-ro", decay(), TILTED, [1], phi=lambda psi, time: psi * (1 / int(time < 0.5)))
