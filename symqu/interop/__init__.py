"""Conversions to and from QuTiP, which is optional. A `Qobj` needs none to come in."""

from symqu.interop.environments import from_environment
from symqu.interop.generators import to_equations, to_qobjevo
from symqu.interop.states import to_qobj

__all__ = ["from_environment", "to_equations", "to_qobj", "to_qobjevo"]
