"""What is said about a model, a decomposition, a set of equations, or a few formulas."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symqu.errors import InputError
from symqu.facade import Facade, inner
from symqu.model.bath import OMEGA, Continuum
from symqu.model.environment import Reservoir, only_responses
from symqu.model.field import IDENTITY, scalars_in
from symqu.model.mode import Oscillator
from symqu.model.model import Model
from symqu.opd.decomposition import Decomposition
from symqu.opd.equality import state_key
from symqu.operators import arrays
from symqu.operators.functions import UserFunction
from symqu.operators.inputs import as_array
from symqu.operators.scalars import as_scalar, tau
from symqu.printing import operators, theory
from symqu.printing.baths import Densities
from symqu.printing.descriptions import (
    DynamicsDescription,
    GeneratorDescription,
    Printable,
    TermDescription,
)
from symqu.printing.generators import GeneratorWriter
from symqu.printing.names import Names, index, spelling
from symqu.printing.operators import operator_row
from symqu.printing.page import Block, Heading, Page, Row, row
from symqu.printing.printer import VARIABLES, Printer


class Document:
    """Several objects, written with one notation."""

    def __init__(self, objects: Sequence[Any]) -> None:
        self._objects = [_read(obj) for obj in objects]
        self._models = [model for obj in self._objects if (model := _model_of(obj))]
        fields = [field for model in self._models for field in inner(model).hamiltonian.fields]
        self._names = names = Names((x for obj in self._objects for x in _names_in(obj)), fields)
        self._J = Densities((x for x in fields if isinstance(x, Continuum)), names)
        self._show, self._writer = Printer(names), GeneratorWriter(names, self._J)
        indexed = any(name.startswith("B") and name != "B" for name in names)  # a Bath is just B
        self._A, self._B = names.free("A", "X"), names.free("B", "Y") if indexed else "B"
        self._C = names.free("C", "G")
        self._k = f"_{{{names.free_index('k', 'q', 'p')}}}"  # counts the modes of a bath
        self._w, self._Q = names.free("w", "p"), names.free("Q", "P")
        self._letters = {"A": self._A, "B": self._B, "C": self._C, "w": self._w, "Q": self._Q}
        self._letters |= {"H": self._writer.H, "phi": self._writer.phi}
        self._letters |= {"a": names.free(r"\alpha", r"\lambda", bare=True), "tau": self._show(tau)}
        self._letters |= {"chi": self._writer.chi, "I": self._writer.I}
        self._letters |= {x: names.free(f"\\{x}") for x in ("mu", "Sigma", "Lambda", "Phi")}
        self._letters |= {"U": names.free("U", "T", bare=True)}

    def page(self) -> Page:
        blocks = [block for obj in self._objects for block in self._blocks(obj)]
        leading = [x for model in self._models for x in _leading(model)]
        return Page(blocks, self._show, leading, self._J)

    def _filled(self, text: str) -> str:
        return theory.filled(text, self._letters)

    def _blocks(self, obj: Any) -> list[Block]:
        if isinstance(obj, Model):
            return self._model(obj)
        if isinstance(obj, Decomposition):
            return self._decomposition(obj)
        if isinstance(obj, DynamicsDescription):
            return self._dynamics(obj)
        if isinstance(obj, GeneratorDescription):
            left = r"\frac{\mathrm{d}\rho}{\mathrm{d}t}"
            blocks = obj.write(self._writer, left, "")
            blocks += self._writer.notation()
            fields = inner(obj.model).hamiltonian.fields if obj.model else ()
            if rows := [x for f in fields if isinstance(f, Continuum) for x in self._density(f)]:
                blocks += ["The spectral density is", list({x.left: x for x in rows}.values())]
            return blocks + self._assumptions(obj.model)
        return [[x for name, value in obj.items() for x in self._formula(name, value)]]

    def _formula(self, name: str, value: Any) -> Iterator[Row]:
        if isinstance(value, sp.Expr):
            yield row(spelling(name), value)
        elif value.shape[0] == value.shape[1]:
            yield operator_row(spelling(name), value)
        else:
            for j, k in np.ndindex(value.shape):
                yield row(f"({spelling(name)})_{{{j},{k}}}", arrays.exact(value)[j, k], True)

    def _model(self, model: Model) -> list[Block]:
        hamiltonian, A, B, H = inner(model).hamiltonian, self._A, self._B, self._writer.H
        environment = hamiltonian.environment
        rows = [operator_row(f"{H}_S", hamiltonian.H_S), *self._environment(environment)]
        for j, (system, outside) in enumerate(hamiltonian.coupling, 1):
            rows.append(operator_row(f"{A}_{{{j}}}", system))
            rows.append(
                operators.environment_operator(f"{B}_{{{j}}}", outside, environment, self._names)
            )
        total = rf"{H}_S + {H}_E + \sum_j {A}_j \otimes {B}_j"
        opening = rf"With $\hbar = 1$, the Hamiltonian is ${total}$, where"
        blocks: list[Block] = [Heading("Model"), opening, rows]
        if 2 in (model.dim, environment.dim):
            blocks.append(theory.PAULI)
        for bath in (field for field in environment.fields if isinstance(field, Continuum)):
            blocks += self._bath(bath)
        return blocks + self._assumptions(model)

    def _environment(self, environment: Reservoir) -> list[Row]:
        fields = environment.fields
        parts = [(environment.hamiltonian, (IDENTITY,) * len(fields))]
        for mode in (field for field in fields if isinstance(field, Oscillator)):
            words = tuple((1, 1) if field == mode else IDENTITY for field in fields)
            parts.append((arrays.scaled(mode.frequency, arrays.identity(environment.dim)), words))
        terms = tuple(x for x in (*parts, *environment.interaction) if not arrays.vanishes(x[0]))
        H = operators.environment_operator(f"{self._writer.H}_E", terms, environment, self._names)
        baths = [self._names[field] for field in fields if isinstance(field, Continuum)]
        free = [operators.term(f"{self._writer.H}_{{{name}}}") for name in baths]
        return [H._replace(terms=[*H.terms, *free])]

    def _bath(self, bath: Continuum) -> list[Block]:
        name, omega = self._names[bath], self._show(OMEGA)
        low, high = map(self._show, bath.J[1:])
        H, J, k = f"{self._writer.H}_{{{name}}}", self._show(self._J(bath)), self._k
        rows = [
            row(H, rf"\sum{k} \omega{k} a{k}^\dagger a{k}"),
            row(name, rf"\sum{k} g{k} a{k}", beside=True),
            row(J, rf"\sum{k} |g{k}|^2 \delta({omega} - \omega{k})", True),
        ]
        return [
            f"The bath ${name}$ has frequencies from ${low}$ to ${high}$, and",
            rows + self._density(bath),
        ]

    def _density(self, bath: Continuum) -> list[Row]:
        symbol, J = self._J(bath), bath.J.function(OMEGA)
        return [row(self._show(symbol), J, beside=True)] * (symbol != J)

    def _assumptions(self, model: Model | None) -> list[Block]:
        if model is None or not model.assumptions:
            return []
        sides = [
            [x(OMEGA) if isinstance(x, sp.Lambda) else x for x in a.args] for a in model.assumptions
        ]
        signs = [{"==": "=", "!=": r"\neq", ">=": r"\geq"}[a.rel_op] for a in model.assumptions]
        claims = [
            f"${self._show(a)} {sign} {self._show(b)}$"
            for (a, b), sign in zip(sides, signs, strict=True)
        ]
        return [f"It is assumed that {', '.join(claims)}."]

    def _decomposition(self, decomposition: Decomposition) -> list[Block]:
        rows = []
        for each in decomposition:
            for sign, (mu, Sigma) in zip("+-", inner(each).parts, strict=True):
                if Sigma is not None:
                    mark = f"_{{{index(each.label)}}}^{{{sign}}}"
                    size, state = (self._letters[x] + mark for x in ("mu", "Sigma"))
                    rows.append(row(size, mu.evalf(17) if mu.has(sp.CRootOf) else mu))
                    rows.append(operator_row(state, np.array(Sigma), beside=True))
        starts = [(each.label, each.weight, inner(each).Q) for each in decomposition]
        return [*self._terms(starts, decomposition), self._filled(theory.SPLIT), rows]

    def _terms(self, starts: list[Any], decomposition: Decomposition) -> list[Block]:
        rows, states = [], [inner(decomposition[label]) for label, _, _ in starts]
        written: dict[Hashable, str] = {}
        for (label, weight, Q), state in zip(starts, states, strict=True):
            left = rf"\rho_{{{index(label)}}}"
            rows += self._start(label, weight, Q)
            if (first := written.setdefault(state_key(state.state), left)) != left:
                rows.append(row(left, first, beside=True))
            else:
                rows.append(operators.environment_state(left, state.state, state.environment))
        notes = operators.state_notes([state.state for state in states])
        if any(only_responses(state.state) for state in states):
            notes.append(self._filled(theory.GIBBS))
        return [Heading("Decomposition"), self._filled(theory.STATE), rows, *notes]

    def _start(self, label: str, weight: sp.Expr, Q: Any) -> list[Row]:
        mark = f"_{{{index(label)}}}"
        return [row(self._w + mark, weight), operator_row(self._Q + mark, Q, beside=True)]

    def _dynamics(self, dynamics: DynamicsDescription) -> list[Block]:
        starts = [(each.label, each.weight, each.operator) for each in dynamics.terms]
        blocks = self._model(dynamics.model) if dynamics.model else []
        if dynamics.decomposition is not None:
            blocks += self._terms(starts, dynamics.decomposition) + self._covariances(dynamics)
        equations = [
            x for generator in dynamics.generators for x in self._equation(dynamics, generator)
        ]
        blocks += [Heading("Master equations"), *self._preface(dynamics)]
        if dynamics.decomposition is None and dynamics.model is None:
            blocks += ["Initially,", [x for start in starts for x in self._start(*start)]]
        elif dynamics.decomposition is None:
            blocks += ["Initially,", [operator_row(r"\rho_S", starts[0][2])]]
        return blocks + self._writer.notation() + equations

    def _preface(self, dynamics: DynamicsDescription) -> list[Block]:
        """How the equations give the state, and their general form if they have no other."""
        blocks: list[Block] = [self._filled(dynamics.theory.opening)]
        if dynamics.theory.general and not any(x.closed_form for x in dynamics.generators):
            blocks += theory.general_form(dynamics.theory, self._letters)
        blocks += map(self._filled, dict.fromkeys(x.note for x in dynamics.generators if x.note))
        if dynamics.model is None and dynamics.H_S is not None:
            blocks += [
                "This is the interaction picture of",
                [operator_row(f"{self._writer.H}_S", dynamics.H_S)],
            ]
        return blocks

    def _equation(
        self, dynamics: DynamicsDescription, generator: GeneratorDescription
    ) -> list[Block]:
        if not any(x.closed_form for x in dynamics.generators):
            return []
        if dynamics.theory.left:
            return generator.write(self._writer, self._filled(dynamics.theory.left), "")
        terms = [each for each in dynamics.terms if each.generator is generator]
        label = index(terms[0].label) if len(dynamics.generators) > 1 else ""
        left = rf"\mathcal{{L}}_{{{label}}}[\rho]" if label else r"\mathcal{L}[\rho]"
        opening = f"For {self._labels(terms)}," if label else "All terms have the generator"
        return [opening, *generator.write(self._writer, left, f"^{{({label})}}" if label else "")]

    def _covariances(self, dynamics: DynamicsDescription) -> list[Block]:
        groups: dict[Any, list[TermDescription]] = {}
        for each in dynamics.terms:
            if each.expansion is not None:
                groups.setdefault(each.expansion, []).append(each)
        if not groups:
            return []
        B, s = self._B, self._show(tau)
        blocks: list[Block] = [Heading("Means and covariances")]
        blocks.append(self._filled(theory.COVARIANCES))
        for expansion, terms in groups.items():
            label, C = index(terms[0].label), expansion.covariances
            means = enumerate(expansion.means, 1)
            rows = [
                row(rf"\langle {B}_{{{j}}}(t)\rangle_{{{label}}}", x, True)
                for j, x in means
                if x != 0
            ]
            rows += [
                row(f"{self._C}_{{{j + 1},{k + 1}}}^{{({label})}}(t, {s})", C[j, k], True)
                for j, k in np.ndindex(C.shape)
                if C[j, k] != 0
            ]
            blocks += [f"For {self._labels(terms)}" + ("," if rows else " they all vanish."), rows]
        return blocks

    def _labels(self, terms: list[TermDescription]) -> str:
        first, *rest = (index(each.label) for each in terms)
        return ", ".join([f"${self._letters['a']} = {first}$", *(f"${label}$" for label in rest)])


def _read(obj: Any) -> Any:
    if isinstance(obj, Model | Decomposition):
        return obj
    if isinstance(obj, Facade) and isinstance(inner(obj), Printable):
        return inner(obj).describe()
    if not isinstance(obj, Mapping) or not obj:
        raise InputError(
            "latex() takes a Model, a decomposition, a Dynamics, a Generator, or formulas by name "
            f'as in {{"gamma": rate}}, not {type(obj).__name__}.'
        )
    is_matrix = {
        name: isinstance(x, list | tuple) or len(getattr(x, "shape", ())) for name, x in obj.items()
    }
    return {
        str(name): (as_array if is_matrix[name] else as_scalar)(x, str(name))
        for name, x in obj.items()
    }


def _model_of(obj: Any) -> Model | None:
    return obj if isinstance(obj, Model) else getattr(obj, "model", None)


def _leading(model: Model) -> list[sp.Symbol]:
    """The symbols that count positively in a detuning: cutoffs, then the system's energies."""
    ends = [
        field.J.high for field in inner(model).hamiltonian.fields if isinstance(field, Continuum)
    ]
    groups = [*(end.free_symbols for end in ends), arrays.symbols_in(inner(model).hamiltonian.H_S)]
    return [symbol for group in groups for symbol in sorted(group, key=str)]


def _names_in(obj: Any) -> Iterator[str]:
    """The user's names of symbols and functions."""
    model = _model_of(obj)
    content = inner(model).content if model else ()
    if isinstance(obj, DynamicsDescription):
        content = content, obj.H_S, tuple((each.weight, each.operator) for each in obj.terms)
        yield from (name for generator in obj.generators for name in _names_in(generator))
    elif isinstance(obj, GeneratorDescription):
        content = content, obj.content
    elif isinstance(obj, Decomposition):
        content = tuple((each.weight, inner(each).state) for each in obj)
    elif isinstance(obj, dict):
        content = tuple(obj.values())
    for scalar in scalars_in(content):
        yield from (x.name for x in scalar.atoms(sp.Symbol) if x not in VARIABLES)
        for function in scalar.atoms(UserFunction, AppliedUndef):
            yield getattr(function, "label", type(function).__name__)
