"""The right-hand side of one master equation."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import sympy as sp

from symqu.errors import InputError, NoClosedFormError
from symqu.facade import inner
from symqu.model.environment import Terms
from symqu.model.field import symbols_of
from symqu.model.model import Model
from symqu.operators import arrays
from symqu.operators.arrays import Array, to_sympy
from symqu.operators.factors import Factors, agreed, factors_of, require_factors
from symqu.operators.functions import function
from symqu.operators.inputs import as_operator, require_hermitian
from symqu.operators.scalars import as_scalar, conj, is_zero, real_imag, t
from symqu.symbolic.kossakowski import diagonalise

Jump = tuple[sp.Expr, sp.ImmutableMatrix]
NOT_INVERTIBLE = "the map stops being invertible, so its exact generator diverges"


class Generator:
    """L[X] = −i[H, X] + Σ γ (L X L† − ½{L†L, X}), summed over `jumps` (γ, L).

    A jump term that is not in Lindblad form is given as `kossakowski` K and `basis` F, and adds
    Σ_ab K_ab (F_a X F_b† − ½{F_b†F_a, X}). Everything may depend on parameters and on `sq.t`.
    A rate may be negative, and may be a Python function of time.
    """

    # Derived formulas are smooth and free of cancellation. Those of users need watching.
    _is_derived = False
    _singularity = "the equation diverges"
    _source: Model | None = None  # whose assumptions a derived generator rests on, wherever it goes
    _origin: tuple[Any, ...] = ()  # that of the Dynamics it was derived for, and its term's label
    _factors: Factors = ()

    def __init__(
        self,
        H: Any = None,
        jumps: Sequence[tuple[Any, Any]] = (),
        *,
        kossakowski: Any = None,
        basis: Sequence[Any] = (),
    ) -> None:
        rates, named = _read_jumps(jumps)
        named += [(F, f"Basis operator {k}") for k, F in enumerate(basis)]
        if H is None and not named:
            raise InputError("A Generator needs H or a jump. For no evolution, give a zero H.")
        self.dim = len(as_operator(H, "H") if H is not None else as_operator(*named[0]))
        hamiltonian = 0 * arrays.identity(self.dim) if H is None else as_operator(H, "H")
        K = arrays.zeros(len(named), len(named))
        K[range(len(rates)), range(len(rates))] = rates
        if kossakowski is not None or len(basis):
            block = as_operator(kossakowski, "kossakowski (one row per basis operator)", len(basis))
            K[len(rates) :, len(rates) :] = arrays.exact(require_hermitian(block, "kossakowski"))
        operators = [as_operator(F, name, self.dim) for F, name in named]
        self._factors = agreed((name, factors_of(F)) for F, name in [(H, "H"), *named])
        self._parts = require_hermitian(hamiltonian, "The Hamiltonian H"), K, operators

    @classmethod
    def _derived(cls, H: Array, K: Array, basis: list[Array]) -> "Generator":
        """Hermitian by construction, so nothing is checked."""
        generator = object.__new__(cls)
        generator.dim, generator._parts, generator._is_derived = len(H), (H, K, basis), True
        return generator

    @cached_property
    def _arrays(self) -> tuple[Array, Array, list[Array]]:
        return self._parts

    @property
    def factors(self) -> Factors:
        """The dimensions of the system's tensor factors, if a Qobj has told them."""
        return self._factors if self._source is None else self._source.factors

    @property
    def H(self) -> sp.ImmutableMatrix:
        """The Hamiltonian part."""
        return to_sympy(self._arrays[0])

    @property
    def kossakowski(self) -> sp.ImmutableMatrix:
        """The Hermitian matrix K of the dissipator, in `basis`."""
        return to_sympy(self._arrays[1])

    @property
    def basis(self) -> list[sp.ImmutableMatrix]:
        """The operators F that `kossakowski` refers to."""
        return [to_sympy(F) for F in self._arrays[2]]

    @property
    def jumps(self) -> list[Jump]:
        """Pairs (rate, operator): K diagonalised. Canonical for a derived generator."""
        _, K, F = self._arrays
        return [(rate, to_sympy(L)) for rate, L in diagonalise(K, F)]

    @property
    def closed_form(self) -> bool:
        """False if the generator exists only as numbers, once its parameters have values."""
        return True

    def __call__(self, X: Any) -> sp.ImmutableMatrix:
        """L[X], not simplified."""
        require_factors(X, self.factors, "X")
        X, H, K, F = to_sympy(as_operator(X, "X", self.dim)), self.H, self.kossakowski, self.basis
        result = -sp.I * (H * X - X * H)
        for (a, b), entry in K.todok().items():
            adjoint = F[b].T.applyfunc(conj)
            result += entry * (F[a] * X * adjoint - (adjoint * F[a] * X + X * adjoint * F[a]) / 2)
        return result

    def latex(self, standalone: bool = False) -> str:
        """The master equation in LaTeX: a fragment to paste, or a whole document."""
        from symqu.printing import latex

        return latex(self, standalone=standalone)

    def _repr_markdown_(self) -> str:
        from symqu.printing import markdown

        return markdown(self)

    def __repr__(self) -> str:
        names = ", ".join(sorted(symbol.name for symbol in self._symbols)) or "none"
        form = "closed form" if self.closed_form else "numerical"
        return f"<Generator of dimension {self.dim}, {form}, parameters: {names}>"

    @cached_property
    def _symbols(self) -> set[sp.Symbol]:
        H, K, F = self._arrays
        return arrays.symbols_in(H, K, *F) - {t}

    @cached_property
    def _key(self) -> Hashable:
        """Equal keys mean equal generators."""
        H, K, F = self._arrays
        return tuple(arrays.fingerprint(array) for array in (H, K, *F))


class NumericalGenerator(Generator):
    """A derived generator without a formula: the numeric layer computes it from the model."""

    _is_derived = True

    def __init__(self, model: Model, method: str, state: Terms, reason: str) -> None:
        self.dim, self._model, self._method = model.dim, model, method
        self._state, self._reason = (
            state,
            reason,
        )  # the environment's state; why there is no formula
        self._singularity = self._singularity if method == "apo" else NOT_INVERTIBLE

    @cached_property
    def _symbols(self) -> set[sp.Symbol]:
        state = inner(self._model).state if self._method == "fixed-correlations" else self._state
        return symbols_of((inner(self._model).hamiltonian, state))

    @cached_property
    def _key(self) -> Hashable:
        return self

    @cached_property
    def _arrays(self) -> tuple[Array, Array, list[Array]]:
        raise NoClosedFormError(
            f"This generator has no closed form: {self._reason}. solve and unravel work as usual, "
            "and sq.diagnose(generator, tlist, params=...) gives its Hamiltonian and rates. "
            "derive(..., closed_form=True) allows longer formulas."
        )

    @property
    def closed_form(self) -> bool:
        return False


def _read_jumps(jumps: Sequence[tuple[Any, Any]]) -> tuple[list[sp.Expr], list[tuple[Any, str]]]:
    rates, operators = [], []
    if not isinstance(jumps, list | tuple):
        raise InputError(f"jumps must be a list of pairs (rate, operator), not {jumps!r}.")
    for k, jump in enumerate(jumps):
        if not isinstance(jump, list | tuple) or len(jump) != 2:
            raise InputError(
                f"Jump {k} must be a pair (rate, operator). For a collapse operator that already "
                "holds the square root of its rate, write (1, operator)."
            )
        rate, operator = jump
        if callable(rate) and not isinstance(rate, sp.Basic) and not hasattr(rate, "shape"):
            rate = function(rate, f"gamma_{k + 1}")
        rate = as_scalar(rate, f"The rate of jump {k}")
        if rate != conj(rate) and not is_zero(real_imag(rate)[1]):
            raise InputError(
                f"The rate of jump {k} is complex: {rate}. A rate must be real; an imaginary part "
                "belongs in H."
            )
        rates.append(rate)
        operators.append((operator, f"The operator of jump {k}"))
    return rates, operators


def require_within(size: int, budget: float) -> None:
    if size > budget:
        raise NoClosedFormError(
            f"its formulas would have over {budget:g} terms, the most that this call allows"
        )
