"""A Qobj's tensor factors are held against the model's."""

import pytest
import qutip as qt

import symqu as sq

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
