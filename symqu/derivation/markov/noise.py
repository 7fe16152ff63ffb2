"""What is left of an environment's means and covariances at long times."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import sympy as sp

from symqu.errors import InputError, NoClosedFormError
from symqu.formulas.weights import Weight
from symqu.model.correlations import Correlations
from symqu.model.environment import Terms
from symqu.model.field import IDENTITY, Lines, Shape
from symqu.model.hamiltonian import Hamiltonian
from symqu.operators.scalars import is_zero

_INSTEAD = 'Use method="apo", which keeps the memory.'


class Band(NamedTuple):
    """A covariance e^{iνs} ∫ weight(ω) e^{i·sign·ωs} dω, in the time s = t − τ between the two.

    Its integral with e^{iΩs} over s > 0 is πW(p) + i·sign·P∫W(ω)/(ω − p) dω at p = −sign(Ω + ν).
    """

    weight: Weight
    sign: int
    nu: sp.Expr


@dataclass(frozen=True)
class Noise:
    means: tuple[sp.Expr, ...]  # of each B_j
    covariances: tuple[tuple[int, int, Band, sp.Expr], ...]  # j, k, a band and its amplitude


def long_time_noise(hamiltonian: Hamiltonian, state: Terms) -> Noise:
    """A displacement of a bath spreads out and leaves no mean. Raises where a memory stays."""
    try:
        correlations = Correlations(hamiltonian, [state])
    except NoClosedFormError as error:
        raise InputError(
            f"A Markov limit needs the frequencies of the environment's modes and finite parts in "
            f"closed form, but {error}. Only baths lose their memory. {_INSTEAD}"
        ) from None
    indices, covariances = range(len(hamiltonian.coupling)), []
    for j, k in product(indices, indices):
        for shape, amplitude in _lasting(correlations.covariance(0, j, k)).items():
            if shape.between is None or not is_zero(shape.nu + shape.nu_tau):
                raise _refusal(hamiltonian, j, k)
            covariances.append((j, k, Band(*shape.between, shape.nu), amplitude))
    means = [_lasting(correlations.mean(0, j)) for j in indices]
    for j in (j for j in indices if set(means[j]) - {Shape()}):
        raise _refusal(hamiltonian, j, j)
    return Noise(tuple(mean.get(Shape(), sp.S.Zero) for mean in means), tuple(covariances))


def _lasting(lines: Lines) -> Lines:
    return {shape: x for shape, x in lines.items() if not (shape.at_t or shape.at_tau)}


def _refusal(hamiltonian: Hamiltonian, j: int, k: int) -> InputError:
    words = [words for at in (j, k) for _, words in hamiltonian.coupling[at][1]]
    used = {f for x in words for f, w in zip(hamiltonian.fields, x, strict=True) if w != IDENTITY}
    modes = [f"the mode {mode.name}" for mode in hamiltonian.modes if mode in used]
    return InputError(
        f"There is no Markov limit with {modes[0] if modes else 'a finite part of the environment'}"
        f" in coupling {j}: its correlations never decay. {_INSTEAD}"
    )


def divergence(weight: Weight, frequency: object, *, rate: bool) -> InputError:
    W = weight.function(sp.Symbol("ω"))
    if rate:
        example = ", as for dephasing by a sub-Ohmic bath at T > 0" * (frequency == 0)
        cause = f"a rate is infinite, since {W} diverges at ω = {frequency}{example}"
    else:
        cause = f"the Lamb shift diverges, since {W} has a step or an edge at ω = {frequency}"
    return InputError(f"There is no Markov limit: {cause}. {_INSTEAD}")


def unbounded(error: InputError) -> InputError:
    return InputError(f"There is no Markov limit: the Lamb shift has no value. {error}")
