"""The tensor factors of each Qobj are held against those of the others."""

import numpy as np
import pytest
import qutip as qt

import symqu as sq
from symqu import interop

EXCITED = qt.basis(2, 0)


def test_a_state_with_the_system_second_is_refused():
    arguments = qt.sigmaz(), qt.num(3), [(qt.sigmax(), qt.num(3))]
    with pytest.raises(
        sq.InputError, match=r"joint state .* \[3, 2\], but the model's are \[2, 3\]"
    ):
        sq.Model(*arguments, qt.tensor(qt.basis(3, 1), EXCITED))
    assert sq.Model(*arguments, qt.tensor(EXCITED, qt.basis(3, 1))).reduced_state[0, 0] == 1


def test_an_environment_operator_in_the_wrong_order_is_refused():
    parts, state = [qt.sigmaz(), qt.num(3)], qt.tensor(EXCITED, EXCITED, qt.basis(3, 0))
    with pytest.raises(sq.InputError, match=r"\[3, 2\], but the model's are \[2, 3\]"):
        sq.Model(qt.sigmaz(), parts, [(qt.sigmax(), qt.tensor(qt.num(3), qt.sigmax()))], state)
    right = sq.Model(qt.sigmaz(), parts, [(qt.sigmax(), qt.tensor(qt.sigmax(), qt.num(3)))], state)
    assert right.environment_state[0, 0] == 1


RIGHT, WRONG = qt.tensor(qt.sigmaz(), qt.num(3)), qt.tensor(qt.num(3), qt.sigmaz())
KET, SWAPPED = qt.tensor(EXCITED, qt.basis(3, 1)), qt.tensor(qt.basis(3, 1), EXCITED)
FLAT, Z = RIGHT.full(), qt.sigmaz()


def dynamics():
    return sq.Dynamics([(1, KET.full(), sq.Generator(RIGHT))])


def model():
    return sq.Model(FLAT, Z, [], qt.tensor(KET, EXCITED))


MEETINGS = {
    "jump": lambda A, _: sq.Generator(RIGHT, [(1, A)]),
    "two jumps": lambda A, _: sq.Generator(FLAT, [(1, RIGHT), (1, qt.Qobj(FLAT)), (1, A)]),
    "basis": lambda A, _: sq.Generator(RIGHT, kossakowski=[[1]], basis=[A]),
    "argument": lambda A, _: sq.Generator(RIGHT)(A),
    "sides": lambda A, _: sq.Generator(qt.Qobj(FLAT, dims=[[2, 3], A.dims[0]])),
    "state": lambda _, ket: sq.Dynamics([(1, ket, sq.Generator(RIGHT))]),
    "picture": lambda A, _: sq.Dynamics([(1, KET, sq.Generator(FLAT))], H_S=A),
    "equal generators": lambda A, _: sq.Dynamics(
        [(1, FLAT, sq.Generator(X)) for X in (RIGHT, qt.Qobj(FLAT, dims=A.dims))]
    ),
    "system operator": lambda A, _: sq.Model(RIGHT, Z, [(A, Z)], np.eye(12) / 12),
    "environment operator": lambda A, _: sq.Model(Z, RIGHT, [(Z, A)], np.eye(12) / 12),
    "system's state": lambda _, ket: sq.Model(RIGHT, Z, [], qt.tensor(ket, EXCITED)),
    "environment's state": lambda _, ket: sq.Model(Z, [Z, qt.num(3)], [], qt.tensor(EXCITED, ket)),
    "Kraus on a model": lambda A, _: model().reprepare([A]),
    "Kraus on equations": lambda A, _: dynamics().reprepare([A]),
    "two Kraus operators": lambda A, _: sq.Model(FLAT, Z, [], np.eye(12) / 12).reprepare(
        [RIGHT, A]
    ),
    "e_ops": lambda A, _: sq.unravel(dynamics(), [0], e_ops={"A": A}, ntraj=32),
    "run": lambda A, _: sq.unravel(dynamics(), [0], ntraj=32).stderr(A),
    "solution": lambda A, _: sq.solve(dynamics(), [1]).expect(A),
    "joint evolution": lambda A, _: sq.solve_exact(model(), [1]).expect(A),
    "derived": lambda A, _: sq.solve(sq.derive(model(), "fixed-correlations"), [1]).expect(A),
    "dims": lambda A, _: interop.to_qobjevo(sq.Generator(RIGHT), [0, 1], dims=A.dims),
}


@pytest.mark.parametrize("meet", MEETINGS.values(), ids=MEETINGS)
def test_factors_agree_wherever_they_meet(meet):
    meet(RIGHT, KET)
    with pytest.raises(sq.InputError, match=r"tensor factors .*\[3, 2\]"):
        meet(WRONG, SWAPPED)


def test_factors_may_be_joined_but_powers_of_two_not_swapped():
    fine, first, second = (qt.qeye(dims) for dims in ([2, 2, 2], [2, 4], [4, 2]))
    assert sq.Generator(first, [(1, second), (1, fine)]).factors == (2, 2, 2)
    with pytest.raises(sq.InputError, match="tensor factors"):
        sq.Generator(first, [(1, second)])


def test_a_file_keeps_the_factors(tmp_path):
    sq.unravel(dynamics(), [0], ntraj=32).save(tmp_path / "run.npz")
    loaded = sq.load(tmp_path / "run.npz")
    assert loaded.expect(RIGHT) == pytest.approx([1])
    with pytest.raises(sq.InputError, match="tensor factors"):
        loaded.expect(WRONG)
