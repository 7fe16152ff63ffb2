"""What equations tell a document about themselves, as plain data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp

from symqu.model.environment import Terms
from symqu.model.model import Model
from symqu.opd.decomposition import Decomposition
from symqu.operators import Array
from symqu.printing.generators import GeneratorWriter
from symqu.printing.page import Block
from symqu.printing.theory import Theory


@dataclass(frozen=True, eq=False)
class GeneratorDescription:
    write: Callable[[GeneratorWriter, str, str], list[Block]]  # given a left side and a superscript
    closed_form: bool
    note: str  # a sentence, to be said once before all generators of its kind
    model: Model | None
    content: tuple[Any, ...]  # the formulas that hold the user's names, beyond the model's
    alone: "DynamicsDescription | None" = None  # what a derived generator rests on


class TermDescription(NamedTuple):
    label: str
    weight: sp.Expr
    operator: Array
    generator: GeneratorDescription
    expansion: Any  # None, or something with `means` and `covariances`
    state: Terms = ()  # of the environment, if the term was derived


class DynamicsDescription(NamedTuple):
    theory: Theory
    terms: list[TermDescription]
    H_S: Array | None
    model: Model | None
    decomposition: Decomposition | None
    repreparations: tuple[list[Array], ...] = ()
    alone: bool = False  # only the generator of its one term is asked for

    @property
    def generators(self) -> list[GeneratorDescription]:
        return list(dict.fromkeys(term.generator for term in self.terms))


class Printable(ABC):
    """The inner object of an equation that `latex` takes."""

    @abstractmethod
    def describe(self) -> GeneratorDescription | DynamicsDescription: ...
