"""Generators of third and fourth order as formulas."""

from collections.abc import Sequence

from symqu.equations.forms import Form
from symqu.errors import NoClosedFormError
from symqu.model.environment import Terms
from symqu.model.hamiltonian import Hamiltonian


def closed_forms(
    hamiltonian: Hamiltonian, states: list[Terms], order: int, budget: float
) -> Sequence[Form]:
    """L₁ + … + L_order for each state of the environment."""
    raise NoClosedFormError(f"equations of order {order} are computed as numbers")
