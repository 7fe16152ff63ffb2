"""What the trajectories are compared with: their master equation, and the joint evolution."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import symqu as sq
from symqu.errors import InputError, LimitError


@dataclass(frozen=True)
class Reference:
    """A result, or the reason why there is none."""

    result: Any = None
    obstacle: str = ""


def master_equation(dynamics: Any, times: Any, params: dict[str, Any]) -> Reference:
    try:
        return Reference(sq.solve(dynamics, times, params=params))
    except LimitError as error:
        return Reference(obstacle=str(error))


def joint_evolution(model: Any, dynamics: Any, times: Any, params: dict[str, Any]) -> Reference:
    model = dynamics.model if model is None else model
    if model is None:
        return Reference(obstacle="The file defines no model to evolve jointly.")
    if model.dim != dynamics.dim:
        return Reference(obstacle="The file's model and dynamics differ in dimension.")
    own = only(params, model.parameters)
    if missing := [symbol.name for symbol in model.parameters if symbol.name not in own]:
        return Reference(obstacle=f"The joint evolution needs a value for {', '.join(missing)}.")
    try:
        if model is dynamics.model and _is_reprepared(dynamics):
            return Reference(
                obstacle="The dynamics is reprepared and its model is not. Define model as "
                "model.reprepare(kraus) too."
            )
        if not _same_start(model, dynamics, params):
            return Reference(obstacle="The file's model and dynamics start from different states.")
        return Reference(sq.solve_exact(model, times, params=own))
    except (LimitError, InputError) as error:
        return Reference(obstacle=str(error))


def only(params: dict[str, Any], symbols: list[Any]) -> dict[str, Any]:
    return {symbol.name: params[symbol.name] for symbol in symbols if symbol.name in params}


def at(expression: Any, params: dict[str, Any]) -> np.ndarray:
    """The value of a constant expression or matrix."""
    return sq.evaluate(expression, [0], params=only(params, expression.free_symbols))[0]


def _is_reprepared(dynamics: Any) -> bool:
    """A repreparation can change the correlations and leave the reduced state as it was."""
    if dynamics.decomposition is None:
        return False
    return [(term.label, term.weight, term.operator) for term in dynamics] != [
        (term.label, term.weight, term.Q) for term in dynamics.decomposition
    ]


def _same_start(model: Any, dynamics: Any, params: dict[str, Any]) -> bool:
    """Not so where the file has reprepared one and not the other."""
    start = sum(at(term.weight, params) * at(term.operator, params) for term in dynamics)
    return np.allclose(start, at(model.reduced_state, params), rtol=0, atol=1e-9)
