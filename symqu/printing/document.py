"""Which sections a document has, and how much each may say within the pages allowed."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symqu.errors import InputError
from symqu.facade import Facade, inner
from symqu.model.bath import Continuum
from symqu.model.field import scalars_in
from symqu.model.model import Model
from symqu.opd.decomposition import Decomposition
from symqu.operators import arrays
from symqu.operators.functions import UserFunction
from symqu.operators.inputs import as_array
from symqu.operators.scalars import as_scalar
from symqu.printing import models, second_order, states, theory
from symqu.printing.descriptions import DynamicsDescription, GeneratorDescription, Printable
from symqu.printing.letters import Letters, Wording
from symqu.printing.names import index, spelling
from symqu.printing.operators import operator_row
from symqu.printing.page import Block, Heading, Page, Row, least_pages, row
from symqu.printing.printer import VARIABLES

_WORTH_SHORTENING = 0.2  # pages


class Brevity(NamedTuple):
    """Of each section of a derivation, from 0 for all written out to `_TERSEST`."""

    model: int = 0
    state: int = 0
    moments: int = 0
    equations: int = 0  # 1 is in eigenoperators, and 2 the general formula

    def shortened(self, section: int) -> "Brevity":
        return Brevity(*(x + (k == section) for k, x in enumerate(self)))


_TERSEST, _COMPLETE = Brevity(2, 2, 1, 2), Brevity(0, 1, 1, 2)  # the latter leaves no input out
_EQUATIONS = Brevity._fields.index("equations")


def page_of(given: Sequence[Any], pages: float) -> tuple[Page, bool]:
    """Several objects in one notation, and whether one was shortened to take at most `pages`."""
    objects = [_read(obj) for obj in given]
    fitted = [_fitted(obj, pages) for obj in objects]
    shortened = any(y != _fullest(x) for x, (y, _) in zip(objects, fitted, strict=True))
    if len(objects) == 1 and fitted[0][1]:
        return fitted[0][1], shortened
    letters = _letters(objects)
    sections = [_sections(x, letters, y) for x, (y, _) in zip(objects, fitted, strict=True)]
    return _page([x for each in sections for x in each], objects, letters), shortened


def _fullest(obj: Any) -> Brevity:
    """The most that can be said on any number of pages."""
    dynamics = obj.alone if isinstance(obj, GeneratorDescription) else obj
    if not isinstance(dynamics, DynamicsDescription) or dynamics.model is None:
        return Brevity()
    closed = all(x.closed_form for x in dynamics.generators)
    gibbs = dynamics.theory.eigenoperators and states.has_gibbs_formulas(dynamics)
    return Brevity(equations=int(gibbs or not closed))


def _fitted(obj: Any, pages: float) -> tuple[Brevity, Page | None]:
    """Measures the sections, and shortens one at a time until they fit."""
    dynamics = obj.alone if isinstance(obj, GeneratorDescription) else obj
    brevity = _fullest(obj)
    if not isinstance(dynamics, DynamicsDescription) or dynamics.model is None:
        return brevity, None
    count = 1 if states.has_one_equation(dynamics) else len(dynamics.generators)
    while True:
        letters = _letters([obj])
        sections = _sections(obj, letters, brevity)
        heights, page = list(map(least_pages, sections)), None
        # Several equations that are all written out may take half as much again.
        room = pages * (1.5 if count > 1 and not any(brevity) else 1)
        left = [k for k in range(len(brevity)) if brevity[k] < _TERSEST[k] and sections[k]]
        lindblad = (
            count * pages / 4 + 0.1
            if dynamics.theory.eigenoperators and not brevity.equations
            else inf
        )
        if (sum(heights) <= room and heights[-1] <= lindblad) or not left:
            page = _page(sections, [obj], letters)
            heights = page.heights
        if heights[-1] > lindblad:
            brevity = brevity.shortened(_EQUATIONS)
        elif sum(heights) <= room or not left:
            return brevity, page
        else:
            harmless = [
                x < y and h > _WORTH_SHORTENING
                for x, y, h in zip(brevity, _COMPLETE, heights, strict=True)
            ]
            brevity = brevity.shortened(
                max((heights[k] > 0.75 * room, harmless[k], heights[k], k) for k in left)[-1]
            )


def _letters(objects: list[Any]) -> Letters:
    fields = [x for obj in objects if (m := _model_of(obj)) for x in inner(m).hamiltonian.fields]
    gibbs = (inner(m).equilibrium for obj in objects if (m := _model_of(obj)))
    names = (x for obj in objects for x in _names_in(obj))
    return Letters(names, fields, {x.beta for x in gibbs if x})


def _page(sections: list[list[Block]], objects: list[Any], letters: Letters) -> Page:
    leading = [x for obj in objects if (model := _model_of(obj)) for x in _leading(model)]
    return Page(sections, letters.show, leading, letters.J)


def _sections(obj: Any, letters: Letters, brevity: Brevity) -> list[list[Block]]:
    if isinstance(obj, Model):
        indexed = len(inner(obj).hamiltonian.coupling) != 1
        return [models.model_section(obj, Wording(letters, indexed=indexed))]
    if isinstance(obj, Decomposition):
        return [states.decomposition_section(obj, letters)]
    if isinstance(obj, DynamicsDescription):
        return _derived(obj, letters, brevity) if obj.model else [_hand_written(obj, letters)]
    if not isinstance(obj, GeneratorDescription):
        return [[[x for name, value in obj.items() for x in _formula(name, value)]]]
    if brevity.equations and obj.alone:
        return _derived(obj.alone, letters, brevity)
    blocks = obj.write(letters.writer, r"\frac{\mathrm{d}\rho}{\mathrm{d}t}", "")
    blocks += letters.writer.notation()
    if obj.model:
        blocks += models.densities(obj.model, letters) + models.assumptions(obj.model, letters)
    return [[], [], [], blocks]


def _formula(name: str, value: Any) -> Iterator[Row]:
    if isinstance(value, sp.Expr):
        yield row(spelling(name), value)
    elif value.shape[0] == value.shape[1]:
        yield operator_row(spelling(name), value)
    else:
        for j, k in np.ndindex(value.shape):
            yield row(f"({spelling(name)})_{{{j},{k}}}", arrays.exact(value)[j, k], True)


def _hand_written(dynamics: DynamicsDescription, letters: Letters) -> list[Block]:
    say = Wording(letters)
    blocks: list[Block] = [Heading("Master equations"), say(dynamics.theory.opening)]
    if dynamics.H_S is not None:
        blocks += [
            "This is the interaction picture of",
            [operator_row(say("@{H}_S"), dynamics.H_S)],
        ]
    starts = [x for each in dynamics.terms for x in states.start(*each[:3], letters)]
    return [*blocks, "Initially,", starts, *_written_out(dynamics, say)]


def _derived(
    dynamics: DynamicsDescription, letters: Letters, brevity: Brevity
) -> list[list[Block]]:
    assert dynamics.model is not None
    couplings, kind = len(inner(dynamics.model).hamiltonian.coupling), dynamics.theory
    expanded = kind.eigenoperators and all(x.expansion for x in dynamics.terms)
    general = brevity.equations > int(expanded)  # that formula sums over the coupling's terms
    say = Wording(
        letters, single=states.has_one_equation(dynamics), indexed=general or couplings != 1
    )
    needed = (brevity.equations > 0 and not kind.exact) or states.has_gibbs_formulas(dynamics)
    groups = second_order.groups_of(dynamics, say, needed)
    equations: list[Block] = [
        Heading("Master equation" + "s" * (not say.single)),
        say(kind.opening),
    ]
    if not brevity.equations:
        equations += _written_out(dynamics, say)
    elif not general:
        equations += second_order.in_eigenoperators(dynamics, groups, say)
    else:
        closed = all(x.closed_form for x in dynamics.generators)
        equations += [
            theory.TOO_LONG if closed else theory.NO_FORMULA,
            say.rows(*kind.general),
        ]
        equations.append(say(kind.legend))
    moments = second_order.moments_section(dynamics, [] if brevity.moments else groups, say)
    return [
        models.model_section(dynamics.model, say, brevity.model),
        states.state_section(dynamics, say, brevity.state),
        moments if needed or (groups and not brevity.moments) else [],
        equations,
    ]


def _written_out(dynamics: DynamicsDescription, say: Wording) -> list[Block]:
    generators, writer = dynamics.generators[: 1 if say.single else None], say.letters.writer
    equations: list[Block] = []
    for generator in generators:
        terms = [each for each in dynamics.terms if each.generator is generator]
        if len(generators) > 1:
            label = index(terms[0].label)
            equations.append(f"For {second_order.labels(terms, say.letters)},")
            equations += generator.write(
                writer, rf"\mathcal{{L}}_{{{label}}}[\rho]", f"^{{({label})}}"
            )
        elif dynamics.theory.left:
            equations += generator.write(writer, say(dynamics.theory.left), "")
        else:
            equations.append("The generator is" if say.single else "All terms have the generator")
            equations += generator.write(writer, r"\mathcal{L}[\rho]", "")
    notes = map(say, dict.fromkeys(x.note for x in generators if x.note))
    return [*notes, *writer.notation(), *equations]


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
