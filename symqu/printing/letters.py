"""The letters of one document. Ours give way to the user's own."""

import re
from collections.abc import Iterable, Sequence
from string import Template

from symqu.model.bath import OMEGA, Continuum
from symqu.model.field import Field
from symqu.operators.scalars import tau
from symqu.printing import theory
from symqu.printing.baths import Densities
from symqu.printing.generators import GeneratorWriter
from symqu.printing.names import Names
from symqu.printing.page import Row, term
from symqu.printing.printer import Printer


class _Text(Template):
    delimiter = "@"


class Letters(dict[str, str]):
    def __init__(self, taken: Iterable[str], fields: Sequence[Field]) -> None:
        self.names = names = Names(taken, fields)
        self.J = Densities((x for x in fields if isinstance(x, Continuum)), names)
        self.show, self.writer = show, writer = Printer(names), GeneratorWriter(names, self.J)
        indexed = any(name.startswith("B") and name != "B" for name in names)  # a Bath is just B
        self.update(A=names.free("A", "X"), B=names.free("B", "Y") if indexed else "B")
        self.update(C=names.free("C", "G"), w=names.free("w", "p"), Q=names.free("Q", "P"))
        self.update(H=writer.H, phi=writer.phi, chi=writer.chi, I=writer.I, Gamma=writer.Gamma)
        self.update(a=names.free(r"\alpha", r"\lambda", bare=True), tau=show(tau))
        self.update({x: names.free(f"\\{x}") for x in ("mu", "Sigma", "Lambda", "Phi", "Pi")})
        self.update(U=names.free("U", "T", bare=True), P=names.free("P", "M"), omega=show(OMEGA))
        self.update(K=names.free("M", "N"), s=names.free("s", "x", bare=True))
        self.update(beta=names.free(r"\beta", r"\vartheta", bare=True))


class Wording:
    """Fills in texts, in which @{H} stands for the document's H.

    The index α is left out of a `single` equation, and a sum over one coupling term.
    """

    def __init__(self, letters: Letters, *, single: bool = False, couplings: int = 0) -> None:
        self.letters, self.single = letters, single
        sums = {
            f"sum_{x}": rf"\sum_{{{','.join(x)}}} " * (couplings != 1) for x in ("j", "k", "jk")
        }
        self._values = letters | sums | {x: "1" if couplings == 1 else x for x in "jk"}

    def __call__(self, text: str) -> str:
        if self.single:
            text = text.replace(theory.SUM, theory.SINGLE).replace(r"\rho_@{a}", r"\rho_E")
            text = re.sub(r"_@\{a\}|_@a\b|\^\{\(@\{a\}\)\}", "", text)
        # A letter may come with an accent, which as an index needs braces.
        return _Text(re.sub(r"([_^])(@{\w+}|@\w+)", r"\1{\2}", text)).substitute(self._values)

    def rows(self, *formulas: Sequence[str], beside: bool = False) -> list[Row]:
        """Each formula is a left-hand side, then the terms of the right-hand side."""
        return [Row(self(a), [term(self(x)) for x in b], (), beside) for a, *b in formulas]
