"""What equations tell a document about themselves, as plain data."""

from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol

import sympy as sp

from symqu.model.environment import Terms
from symqu.model.model import Model, read_model
from symqu.model.system import JointSystem
from symqu.opd.decomposition import Decomposition
from symqu.operators import Array
from symqu.printing.generators import GeneratorWriter
from symqu.printing.page import Block
from symqu.printing.theory import Theory


class Written(Hashable, Protocol):
    """A generator, as a document needs it."""

    closed: bool
    note: str  # a sentence, to be said once before all generators of its kind

    def write(self, writer: GeneratorWriter, left: str, mark: str) -> list[Block]: ...


class TermDescription(NamedTuple):
    label: str
    weight: sp.Expr
    operator: Array
    generator: Written
    expansion: Any  # None, or something with `means` and `covariances`
    state: Terms = ()  # of the environment, if the term was derived


class DynamicsDescription(NamedTuple):
    theory: Theory
    terms: list[TermDescription]
    content: tuple[Any, ...]  # the formulas that hold the user's names
    H_S: Array | None = None
    model: Model | None = None
    decomposition: Decomposition | None = None
    repreparations: tuple[list[Array], ...] = ()
    alone: bool = False  # only the generator of its one term is asked for

    @property
    def system(self) -> JointSystem:
        """Of equations that were derived."""
        return read_model(self.model)

    @property
    def generators(self) -> list[Written]:
        return list(dict.fromkeys(term.generator for term in self.terms))
