import numpy as np
import pytest
import scipy.sparse
import sympy as sp

import symqu as sq
from tests.support import EXCITED, distance, exchange, numbers

g, w = sp.symbols("g omega", positive=True)
BELL = sp.Matrix([1, 0, 0, 1]) / sp.sqrt(2)
GOOD = {
    "H_S": w / 2 * sq.sigma_z,
    "environment": sq.sigma_z / 3,
    "coupling": [(g * sq.sigma_x, sq.sigma_x)],
    "state": BELL,
}
PARAMS = {"g": 0.1, "omega": 1}
mode, other, bath = sq.Mode(1), sq.Mode(2, "c"), sq.Bath.ohmic(1, 1)
VACUUM = {"environment": mode, "coupling": [], "state": sq.tensor(EXCITED, mode.fock(0))}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"H_S": sq.sigma_plus}, r"H_S is not Hermitian: entry \[0, 1\]"),
        ({"H_S": 1e-20j * np.eye(2)}, "H_S is not Hermitian"),
        ({"environment": sq.sigma_plus}, "environment's Hamiltonian is not Hermitian"),
        ({"coupling": [(g * sq.sigma_plus, sq.sigma_minus)]}, "coupling.*not Hermitian"),
        ({"coupling": [(sp.eye(3), sq.sigma_x)]}, r"dimension: shape \(3, 3\), expected \(2, 2\)"),
        ({"coupling": [(sq.sigma_x, sp.eye(3))]}, "environment operator of coupling 0.*dimension"),
        ({"coupling": (sq.sigma_x, sq.sigma_x)}, "list of pairs"),
        ({"state": [1, 0]}, "dimension: 2 entries, expected 4"),
        ({"state": [1, 0, 0, 1]}, "not normalised.* 2, not 1"),
        ({"state": [0, 0, 0, 0]}, "not normalised"),
        ({"state": np.diag([0.7, 0.5, -0.2, 0])}, "negative eigenvalue -0.2"),
        ({"state": np.triu(np.ones((4, 4))) / 4}, "not Hermitian"),
        ({"H_S": np.diag([1, np.nan])}, "NaN"),
        ({"H_S": sp.diag(1, sp.oo)}, "infinite"),
        ({"environment": sq.t * sq.sigma_z}, "must not depend on the time"),
        ({"H_S": "sigma_z"}, "must be a matrix"),
        ({"H_S": [["1", "0"], ["0", "1"]]}, "numbers or SymPy expressions"),
        ({"H_S": [[1, 0], [0]]}, "rows of equal length"),
        (VACUUM | {"state": EXCITED}, "what state each mode"),
        (VACUUM | {"environment": [mode, other]}, "no state for c"),
        (VACUUM | {"coupling": [(sq.sigma_x, mode.b)]}, "adjoint of a term missing"),
        (VACUUM | {"coupling": [(sq.sigma_x, other.b + other.b.dag())]}, "not in the environment"),
        (VACUUM | {"state": 2 * VACUUM["state"]}, "not normalised"),
        (VACUUM | {"state": sq.tensor(sp.diag(2, -1), mode.fock(0))}, "negative eigenvalue"),
        (
            VACUUM
            | {"state": 2 * VACUUM["state"].proj() - sq.tensor(EXCITED, mode.thermal(nbar=1))},
            "negative eigenvalue",
        ),
        ({"environment": bath, "coupling": [(sq.sigma_z, bath.b.dag() * bath.b)]}, "linearly"),
    ],
)
def test_a_faulty_model_is_refused_with_the_cause(change, message):
    with pytest.raises(sq.InputError, match=message):
        sq.Model(**GOOD | change)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"g": 0.1}, "Missing a value for omega"),
        (None, "Missing a value for g, omega"),
        ({"g": 0.1, "omgea": 1}, "Unknown parameter 'omgea'. Did you mean 'omega'"),
        (PARAMS | {"g": np.nan}, "g is nan"),
        (PARAMS | {"g": np.inf}, "infinite"),
        (PARAMS | {"g": "0.1"}, "must be a number"),
        (PARAMS | {"g": 0.1j}, "complex"),
        (PARAMS | {"g": -1}, "must be positive or zero"),
        (PARAMS | {g: 0.2}, "given twice"),
        (PARAMS | {"t": 1}, "t is the time"),
    ],
)
def test_faulty_parameters_are_refused_with_the_cause(params, message):
    model = sq.Model(**GOOD)
    for run, source in ((sq.solve, sq.derive(model)), (sq.solve_exact, model)):
        with pytest.raises(sq.InputError, match=message):
            run(source, [1], params=params)


def test_a_symbolic_state_is_checked_once_it_has_numbers():
    p = sp.Symbol("p")
    for state, message in [
        (sp.diag(p, 0, 0, 1 - p), "negative eigenvalue"),
        (sp.Matrix([p, 0, 0, p]), "not normalised"),
        (sp.Matrix([sp.sqrt(p), 0, 0, sp.sqrt(1 - p)]), "taken to be real"),
    ]:
        dynamics = sq.derive(sq.Model(**GOOD | {"state": state}))
        with pytest.raises(sq.InputError, match=message):
            sq.solve(dynamics, [1], params=PARAMS | {"p": 1.5})


@pytest.mark.parametrize(
    "convert", [numbers, lambda M: M.tolist(), lambda M: scipy.sparse.csr_array(numbers(M))]
)
def test_any_kind_of_matrix_will_do(convert):
    expected = sq.solve(sq.derive(sq.Model(**GOOD)), [2], params=PARAMS)
    H_S, H_E, A, B, state = map(
        convert, (sq.sigma_z / 2, sq.sigma_z / 3, sq.sigma_x / 10, sq.sigma_x, BELL)
    )
    assert distance(sq.solve(sq.derive(sq.Model(H_S, H_E, [(A, B)], state)), [2]), expected) < 1e-11


def test_a_state_typed_with_few_digits_is_normalised_with_a_notice():
    with pytest.warns(sq.SymquWarning, match="was normalised"):
        model = sq.Model(**GOOD | {"state": [0.7071, 0, 0, 0.7071]})
    exact = sq.solve_exact(sq.Model(**GOOD), [2], params=PARAMS)
    assert distance(sq.solve_exact(model, [2], params=PARAMS), exact) < 1e-13


def test_exact_input_stays_exact():
    dynamics = sq.derive(sq.Model(**GOOD))
    parts = [
        x for e in dynamics for x in (e.weight, e.operator, e.generator.H, e.generator.kossakowski)
    ]
    assert not any(part.has(sp.Float) for part in parts)


def test_limits_are_refused_before_anything_is_allocated():
    with pytest.raises(sq.LimitError, match=r"dimension 100000.*160\.0 GB"):
        sq.Model(sq.sigma_z, scipy.sparse.eye_array(100_000), [], [1, 0])
    with pytest.raises(sq.LimitError, match="400 terms"):
        sq.derive(sq.Model(np.eye(20), np.eye(2), [], np.eye(20, 2).ravel() / 2**0.5))
    with pytest.raises(sq.LimitError, match=r"joint evolution needs dimension \d+"):
        sq.solve_exact(exchange(mode, sq.tensor(EXCITED, mode.thermal(nbar=1e5)), 1), [1])
    state = sq.tensor(EXCITED, np.eye(200)[0], bath.fock(0))
    coupling = [(sq.sigma_x, sq.tensor(np.full((200, 200), 0.1), bath.b + bath.b.dag()))]
    with pytest.raises(sq.LimitError, match=r"400 levels.*GB at any tol"):
        sq.solve_exact(sq.Model(sq.sigma_z, [np.eye(200), bath], coupling, state), [1])
