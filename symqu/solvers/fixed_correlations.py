"""The fixed-correlations description, ρ_SE = ρ_S ⊗ ρ_E + χ, as numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from symqu.derivation.derive import equations_of
from symqu.derivation.exact.fixed import AtFixedCorrelations
from symqu.equations.binding import bind_generator, parameter_values
from symqu.errors import InputError, LimitError
from symqu.facade import inner
from symqu.limits import MAX_TRUNCATED_DIMENSION
from symqu.model.field import symbols_of
from symqu.model.hamiltonian import with_values
from symqu.model.model import Model
from symqu.model.truncation import Trial, Truncation, first_cutoff, raise_cutoff, truncations
from symqu.operators import Array, ComplexArray, RealArray, arrays, inputs, partial_trace
from symqu.operators.conditions import is_normalised, negative_eigenvalue
from symqu.operators.parameters import read_params
from symqu.propagation.times import read_times, require_room
from symqu.tolerances import EMPTY, NEGLIGIBLE


@dataclass(frozen=True)
class FixedCorrelations:
    """ρ_S(t) = Φ_t[ρ_S] + I^χ_t, and ρ̇ = L[ρ] + Δ^χ tr ρ, in the interaction picture."""

    times: RealArray = field(repr=False)
    maps: ComplexArray = field(repr=False)  # Φ_t on column-stacked matrices, (times, d², d²)
    inhomogeneity: ComplexArray = field(repr=False)  # I^χ_t, (times, d, d)
    correction: ComplexArray = field(repr=False)  # Δ^χ_t, (times, d, d)

    def lindblad_form(self) -> tuple[RealArray, ComplexArray]:
        """Rates η (times, d²) and operators J (times, d², d, d) whose dissipator is Δ^χ tr X."""
        values, kets = np.linalg.eigh(self.correction)
        n, d = values.shape
        dyads = np.einsum("nij,nkl->njlik", kets, kets.conj())
        jumps = dyads - np.eye(d)[:, :, None, None] * np.eye(d) / d
        return np.repeat(values, d, axis=1), jumps.reshape(n, d * d, d, d)


def fixed_correlations(
    model: Model, tlist: Any, *, params: Mapping[Any, Any] | None = None
) -> FixedCorrelations:
    """Φ, I^χ and Δ^χ for the model's ρ_E and χ, at the times in `tlist`."""
    derivation, times = AtFixedCorrelations(model, None), read_times(tlist)
    require_room(times, model.dim**2)
    dynamics, end = equations_of(derivation), float(times[-1])
    (generator,), values = dynamics.generators, parameter_values(dynamics, params)
    bind_generator(generator, values, end).panels(end)  # raises where Φ is not invertible
    return FixedCorrelations(times, *derivation.parts(inner(generator), values, times))


def is_compatible(source: Any, state: Any, *, params: Mapping[Any, Any] | None = None) -> bool:
    """Whether state ⊗ ρ_E + χ is positive (to 1e-10). `source` is a Model, or a pair (ρ_E, χ).

    Only such states of the system may start the fixed-correlations equation.
    """
    rho = inputs.as_density(state, "The system's state", getattr(source, "dim", None))
    if isinstance(source, Model):
        values = read_params(params, symbols_of((inner(source).state, rho)), source.parameters)
        inner(source).check(values)
        joint = _joint_matrix(source, values)
        rho_S, rho_E = (partial_trace(joint, source.dim, keep=k) for k in (0, 1))
        chi = joint - np.kron(rho_S, rho_E)
    else:
        values, rho_E, chi = _read_pair(source, rho, params)
    return not negative_eigenvalue(np.kron(arrays.evaluate(rho, values), rho_E) + chi, 1)


def _read_pair(
    pair: Any, rho: Array, params: Mapping[Any, Any] | None
) -> tuple[dict[str, complex], ComplexArray, ComplexArray]:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f"Expected a Model or a pair (rho_E, chi), not {type(pair).__name__}.")
    rho_E = inputs.as_density(pair[0], "The environment's state")
    chi = inputs.as_density(pair[1], "χ", len(rho) * len(rho_E), state=False)
    values = read_params(params, symbols_of((rho, rho_E, chi)))
    rho_E, chi = arrays.evaluate(rho_E, values), arrays.evaluate(chi, values)
    for keep, factor in enumerate(("environment", "system")):
        if (size := np.abs(partial_trace(chi, len(rho), keep=keep)).max()) > NEGLIGIBLE:
            raise InputError(
                f"The trace of χ over the {factor} has an entry of size {size:.3g}. Both partial "
                "traces must vanish, or χ would change the marginals."
            )
    return values, rho_E, chi


def _joint_matrix(model: Model, values: Mapping[str, complex]) -> ComplexArray:
    hamiltonian, state = inner(model).hamiltonian, with_values(inner(model).state, values)
    modes = hamiltonian.modes
    if hamiltonian.has_bath:
        raise LimitError("Compatibility cannot be tested with a Bath, which has no matrix.")
    if not modes:
        return arrays.evaluate(state[0][0])

    def attempt(truncation: Truncation) -> Trial[ComplexArray]:
        joint = arrays.evaluate(truncation.state(state)[0][0])
        return Trial(joint, lambda: is_normalised(np.trace(joint), EMPTY))

    return raise_cutoff(
        attempt,
        truncations(hamiltonian, modes, first_cutoff(state, modes), MAX_TRUNCATED_DIMENSION),
        f"The joint state does not fit into a dimension of {MAX_TRUNCATED_DIMENSION}. Use fewer "
        "modes or fewer quanta.",
    )[0]
