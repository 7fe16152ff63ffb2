"""A set of master equations, one per term of a decomposition."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from symqu.equations.generator import Generator
from symqu.errors import InputError, NoClosedFormError
from symqu.operators import arrays, inputs
from symqu.operators.arrays import Array, to_sympy
from symqu.operators.factors import Factors, agreed, factors_of
from symqu.operators.scalars import as_real, is_zero, tidy

if TYPE_CHECKING:
    from symqu.derivation.second_order.closed_form import Expansion
    from symqu.model.model import Model
    from symqu.opd.decomposition import Decomposition


@dataclass(frozen=True, eq=False)
class Equation:
    """One term: `weight` times `operator`, evolved by `generator`. Unpacks as these three."""

    label: str
    weight: sp.Expr
    _operator: Array = field(repr=False)
    generator: Generator
    _is_ket: bool = field(default=False, repr=False)
    _expansion: "Expansion | None" = field(default=None, repr=False)
    factors: Factors = field(default=(), repr=False)

    @property
    def operator(self) -> sp.ImmutableMatrix:
        return to_sympy(self._operator)

    @property
    def expansion(self) -> "Expansion":
        """The means, covariances and integrated operators behind a second-order generator."""
        if self._expansion is None:
            raise NoClosedFormError(
                'Only a term derived in closed form with method="apo" has an expansion.'
            )
        return self._expansion

    def __iter__(self) -> Iterator[Any]:
        return iter((self.weight, self.operator, self.generator))


class Dynamics:
    """ρ(t) = Σ weight · Φ_t[operator], where each Φ solves its generator's equation from t = 0.

    `terms` are triples (weight, Hermitian operator or ket, Generator). If the generators are in the
    interaction picture of a constant Hamiltonian, give that as `H_S`.
    """

    def __init__(self, terms: Sequence[Any], *, H_S: Any = None) -> None:
        if not isinstance(terms, list | tuple) or not terms:
            raise InputError("Dynamics needs a list of terms (weight, operator or ket, generator).")
        equations = [_read_term(term, str(k)) for k, term in enumerate(terms)]
        self.dim = equations[0].generator.dim
        if wrong := [e for e in equations if e.generator.dim != self.dim]:
            raise InputError(
                f"Term {wrong[0].label} has dimension {wrong[0].generator.dim}, but the first term "
                f"has dimension {self.dim}."
            )
        self.factors = agreed(
            [(f"the generator of term {e.label}", e.generator.factors) for e in equations]
            + [(f"the initial operator of term {e.label}", e.factors) for e in equations]
            + [("H_S", factors_of(H_S))]
        )
        shared: dict[Hashable, Generator] = {}
        self.terms = tuple(
            replace(e, generator=shared.setdefault(e.generator._key, e.generator))
            for e in equations
        )
        self._H_S = None
        if H_S is not None:
            free = inputs.as_operator(H_S, "H_S", self.dim, static=True)
            self._H_S = inputs.require_hermitian(free, "H_S")
        # The rest is set by `derive`.
        self.method = "hand-written"
        self.model: Model | None = None
        self.decomposition: Decomposition | None = None
        self.assumptions: tuple[sp.Basic, ...] = ()
        self._probability: sp.Expr = sp.S.One  # of the repreparations made since
        self._origin: tuple[Any, ...] = ()  # the arguments of `derive`, then those repreparations

    def __getitem__(self, label: str) -> Equation:
        """The term with a label, such as "x"."""
        labels = [term.label for term in self.terms]
        if label not in labels:
            raise InputError(f"No term has the label {label!r}. The labels are {labels}.")
        return self.terms[labels.index(label)]

    def __iter__(self) -> Iterator[Equation]:
        return iter(self.terms)

    @property
    def generators(self) -> list[Generator]:
        """The distinct generators, in the order of the terms."""
        return list(dict.fromkeys(term.generator for term in self.terms))

    @property
    def parameters(self) -> list[sp.Symbol]:
        """The symbols that need a value in `params`, by name."""
        return sorted(self._symbols, key=lambda symbol: symbol.name)

    def reprepare(self, kraus: Sequence[Any]) -> "Dynamics":
        """The same generators, after the system is reprepared by a list of Kraus operators."""
        self._require_repreparable()
        operators = inputs.as_kraus(kraus, self.dim, self.factors)
        images = [inputs.apply_kraus(operators, term._operator) for term in self.terms]
        shares = [e.weight * arrays.trace(X) for e, X in zip(self.terms, images, strict=True)]
        probability = inputs.outcome_probability(tidy(sp.Add(*shares)), operators)
        terms = [
            replace(term, weight=term.weight / probability, _operator=image, _is_ket=False)
            for term, image in zip(self.terms, images, strict=True)
            if not is_zero(term.weight) and not arrays.vanishes(image)
        ]
        result = Dynamics(terms, H_S=self._H_S)
        result.method, result.model, result.assumptions = self.method, self.model, self.assumptions
        result.decomposition = self.decomposition
        result._probability = self._probability * probability
        result._origin = self._origin and (*self._origin, operators)
        return result

    def latex(self, standalone: bool = False) -> str:
        """The equations in LaTeX: a fragment to paste, or a whole document."""
        from symqu.printing import latex

        return latex(self, standalone=standalone)

    def _repr_markdown_(self) -> str:
        from symqu.printing import markdown

        return markdown(self)

    def __repr__(self) -> str:
        names = ", ".join(symbol.name for symbol in self.parameters) or "none"
        return (
            f"<Dynamics ({self.method}) of dimension {self.dim}: {len(self.terms)} terms, "
            f"{len(self.generators)} distinct generators, parameters: {names}>"
        )

    def _require_repreparable(self) -> None:
        if self.method == "fixed-correlations":
            raise InputError(
                "A fixed-correlations equation cannot be reprepared, since that changes χ. "
                'Derive with method="exact", or from model.reprepare(kraus).'
            )

    @cached_property
    def _symbols(self) -> set[sp.Symbol]:
        matrices = [term._operator for term in self.terms]
        symbols = arrays.symbols_in(*matrices, *([] if self._H_S is None else [self._H_S]))
        scalars = [
            *(e.weight for e in self.terms),
            *(x for x in self.assumptions if not x.is_Equality),
        ]
        symbols.update(*(scalar.free_symbols for scalar in scalars))
        return symbols.union(*(generator._symbols for generator in self.generators))


def _read_term(term: Any, label: str) -> Equation:
    if isinstance(term, Equation):
        return term
    if not isinstance(term, list | tuple) or len(term) != 3 or not isinstance(term[2], Generator):
        raise InputError(f"Term {label} must be a triple (weight, operator or ket, Generator).")
    weight, operator, generator = term
    name = f"The initial operator of term {label}"
    is_ket = inputs.as_array(operator, name).shape[1] == 1
    matrix = inputs.as_density(operator, name, generator.dim, state=False)
    weight = as_real(weight, f"The weight of term {label}")
    return Equation(label, weight, matrix, generator, is_ket, factors=factors_of(operator))
