"""The system's state from the Hamiltonian itself, without a master equation."""

from collections.abc import Mapping
from typing import Any

from symqu.errors import InputError, warn
from symqu.hierarchy.solution import GibbsStart, Start, evolve, joint_start
from symqu.hierarchy.tolerance import read_tolerance
from symqu.model.field import symbols_of
from symqu.model.hamiltonian import Hamiltonian
from symqu.model.model import Model, read_model
from symqu.operators import dagger
from symqu.operators.conditions import is_normalised
from symqu.operators.parameters import read_params
from symqu.propagation.free import FreeEvolution
from symqu.propagation.times import read_picture, read_times, require_room
from symqu.results.result import Result, deterministic
from symqu.solvers.joint import evolve_jointly
from symqu.tolerances import CUTOFF_STATES, HIERARCHY


def solve_exact(
    model: Model,
    tlist: Any,
    *,
    params: Mapping[Any, Any] | None = None,
    picture: str = "schrodinger",
    tol: float = HIERARCHY,
    progress: bool = True,
) -> Result:
    """ρ_S(t) = tr_E[e^(−iHt) ρ_SE e^(iHt)], by joint evolution or, with baths, by a hierarchy.

    Args:
        model: The Hamiltonian and the joint state.
        tlist: The times to report.
        params: A number for each symbol, keyed by the symbol or its name.
        picture: "schrodinger" or "interaction".
        tol: The error allowed in an element of the state. It sets the size of a hierarchy.
            Without a bath, the error is near 1e-9 whatever is allowed.
        progress: Show a bar on standard error once the work has taken half a second.

    Returns:
        A Result, whose `accuracy` is the estimate of the error that was reached.
    """
    dim, tol = read_model(model).dim, read_tolerance(tol)
    times, picture = read_times(tlist), read_picture(picture)
    require_room(times, dim)
    hamiltonian, start, values = in_numbers(model, params)
    if isinstance(start, Start) and not hamiltonian.has_bath:
        method, (states, accuracy) = (
            "joint evolution",
            evolve_jointly(hamiltonian, start.state, times, bool(progress)),
        )
    else:
        images, accuracy = evolve(hamiltonian, start, times, tol, bool(progress))
        method, states = "hierarchy", (images[:, 0] + dagger(images[:, 0])) / 2
    if picture == "interaction":
        U = FreeEvolution(hamiltonian.H_S)(times)
        states = dagger(U) @ states @ U
    notes = shortfall(accuracy, tol)
    for note in notes:
        warn(note)
    return deterministic(
        times,
        states,
        method=method,
        params=values,
        picture=picture,
        accuracy=accuracy,
        notes=notes,
        factors=model.factors,
    )


def in_numbers(
    model: Model, params: Mapping[Any, Any] | None
) -> tuple[Hamiltonian, Start | GibbsStart, dict[str, complex]]:
    joint = read_model(model)
    needed = symbols_of((joint.hamiltonian, joint.terms, joint.equilibrium))
    values = read_params(params, needed, model.parameters)
    joint.check(values)
    hamiltonian, start = joint_start(joint, values)
    if isinstance(start, Start):
        trace = complex(hamiltonian.environment.trace(start.state))
        if not is_normalised(trace, CUTOFF_STATES):
            raise InputError(
                f"The joint state has trace {trace.real:.10g} at these parameters, not 1."
            )
    return hamiltonian, start, values


def shortfall(accuracy: float, tol: float) -> tuple[str, ...]:
    note = f"tol = {tol:g} was not reached: the error may be {accuracy:.1g}."
    return (note,) if accuracy > tol else ()
