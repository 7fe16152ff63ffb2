"""Abbreviations: for roots, detunings and occupations, and for what is repeated or too wide."""

from collections import Counter
from collections.abc import Iterator

import sympy as sp
from sympy.codegen.cfunctions import expm1

from symqu.printing import readable
from symqu.printing.baths import Densities
from symqu.printing.printer import VARIABLES, Letter, Named, Printer
from symqu.printing.readable import rewritten, split_sum

_WORTH_A_NAME = 12  # em, for a part that occurs more than once


class Notation:
    """The formulas of one document, rewritten together."""

    def __init__(
        self, formulas: list[sp.Expr], show: Printer, positive: list[sp.Symbol], J: Densities
    ) -> None:
        self._show, self._definitions = show, dict[sp.Expr, sp.Expr]()
        self._letters = show.names.free("c", "a", "k"), show.names.free("f", "u", "v")
        self._names: dict[sp.Expr, sp.Expr] = {}
        originals = list(dict.fromkeys(formulas))
        forms = [J.recognised(readable.with_integrals(x)) for x in originals]
        forms = [rewritten(x, readable.with_plain_phase) for x in forms]
        forms = self._with_frequencies(self._with_roots(forms), positive)
        forms = self._with_occupations([readable.trigonometric(x) for x in forms])
        forms = [readable.collected(x) for x in forms]
        forms = [rewritten(x, self._without_needless_names) for x in forms]
        cleaned = [rewritten(x, readable.without_residues) for x in forms]
        self.dropped_residues = cleaned != forms
        self._forms = dict(zip(originals, cleaned, strict=True))
        self._repeated = self._find_repeated([self._forms[x] for x in formulas])

    def __call__(self, formula: sp.Expr) -> sp.Expr:
        """One of the formulas, with its abbreviations."""
        return self._abbreviated(self._forms[formula])

    def fitted(self, expr: sp.Expr, room: float) -> sp.Expr:
        """With a name for its widest parts, until it is narrower than `room`."""
        while (excess := self._show.width(expr) - room) > 0:
            parts = [x for x in _parts(expr) if self._show.width(x) > 4 and not x.is_Atom]
            if expr.is_Mul and len(expr.args) > 3 and not parts:
                half = sp.Mul(*expr.args[len(expr.args) // 2 :])
                expr = expr / half * self.name(half)
            elif parts:
                enough = [x for x in parts if x.is_Add and self._show.width(x) > excess + 3]
                part = max(enough or parts, key=self._show.width)
                expr = expr.xreplace({part: self.name(part)})
            else:
                break
        return expr

    def name(self, expr: sp.Expr) -> sp.Expr:
        if expr not in self._names:
            variables = [x for x in VARIABLES if x in expr.free_symbols]
            count = sum(isinstance(x, Named) == bool(variables) for x in self._names.values())
            letter = Letter(f"{self._letters[bool(variables)]}_{{{count + 1}}}")
            self._names[expr] = name = Named(letter, *variables) if variables else letter
            self._definitions[name] = expr
        return self._names[expr]

    def undefined_in(self, expr: sp.Basic) -> list[tuple[sp.Expr, sp.Expr]]:
        """The definitions that `expr` needs, and that have not been handed out yet."""
        names = [x for x in sp.preorder_traversal(expr) if x in self._definitions]
        return [
            (x, self._abbreviated(self._definitions.pop(x), True)) for x in dict.fromkeys(names)
        ]

    def _numbered(self, values: list[sp.Expr], *letters: str) -> list[Letter]:
        letter = self._show.names.free(*letters)
        names = [Letter(f"{letter}_{{{k + 1}}}") for k in range(len(values))]
        names = [Letter(letter)] if len(values) == 1 else names
        self._definitions |= dict(zip(names, values, strict=True))
        return names

    def _with_roots(self, forms: list[sp.Expr]) -> list[sp.Expr]:
        """Only the roots that are frequencies, as a Rabi frequency is."""
        calls = (x for form in forms for x in form.atoms(sp.Function))
        waves = (x for x in calls if x.has(*VARIABLES) or isinstance(x, Named))
        roots = (x for wave in waves for x in wave.atoms(sp.Pow) if _is_power_of_sum(x, 2))
        sums = list(sp.ordered({root.base.primitive()[1] for root in roots}))
        if not sums:
            return forms
        letters = self._numbered([sp.sqrt(x) for x in sums], "R", r"\Omega", "r")
        names = dict(zip(sums, letters, strict=True))

        def rule(node: sp.Expr) -> sp.Expr:
            if not (_is_power_of_sum(node, 2) or _is_power_of_sum(node, 1)):
                return node
            content, rest = node.base.primitive()
            return content**node.exp * names[rest] ** (2 * node.exp) if rest in names else node

        return [rewritten(form, rule) for form in forms]

    def _with_frequencies(self, forms: list[sp.Expr], positive: list[sp.Symbol]) -> list[sp.Expr]:
        found = (split_sum(x)[1] for form in forms for x in readable.frequencies(form))
        sums = [x for x in dict.fromkeys(found) if x.free_symbols]
        if not sums:
            return forms
        values = [readable.oriented(x, positive) for x in sums]
        letters = self._numbered(values, r"\Delta", r"\delta", r"\nu")
        names = {x: y if x == v else -y for x, v, y in zip(sums, values, letters, strict=True)}

        def rule(node: sp.Expr) -> sp.Expr:
            number, rest = split_sum(node) if node.is_Add else (1, None)
            return number * names[rest] if rest in names else node

        return [rewritten(form, rule) for form in forms]

    def _with_occupations(self, forms: list[sp.Expr]) -> list[sp.Expr]:
        """n̄ for the Bose factor of one frequency."""
        found = list(sp.ordered({x for form in forms for x in form.atoms(expm1)}))
        plain = {x: sp.exp(x.args[0]) - 1 for x in found}
        modes = [x for x in found if not x.has(*VARIABLES)]
        letters = self._numbered([1 / plain[x] for x in modes], r"\bar{n}", r"\bar{m}")
        plain |= {x: 1 / letter for x, letter in zip(modes, letters, strict=True)}
        return [form.xreplace(plain) for form in forms]

    def _without_needless_names(self, node: sp.Expr) -> sp.Expr:
        """ω_c for Δ + ω₀."""
        if not node.is_Add:
            return node
        constant, rest = node.as_independent(*VARIABLES)
        plain = constant.xreplace(self._definitions) if constant.is_Add else constant
        return plain + rest if sp.count_ops(plain) < sp.count_ops(constant) else node

    def _find_repeated(self, forms: list[sp.Expr]) -> set[sp.Expr]:
        counts: Counter[sp.Expr] = Counter()

        def visit(node: sp.Expr) -> None:
            counts[node] += 1
            for part in _parts(node, deep=False) if counts[node] == 1 else ():
                visit(part)

        for form in forms:
            visit(form)
        sums = (x for x, n in counts.items() if n > 1 and (x.is_Add or x.is_Piecewise))
        whole = (x for x, n in counts.items() if n > 1 and isinstance(x, sp.Integral))
        phases = (x.args[0] for x, n in counts.items() if isinstance(x, sp.sin | sp.cos))
        nested = {x for x in phases if counts[x] > 1 and x.has(sp.sin, sp.cos, sp.Integral)}
        return nested | {x for x in (*sums, *whole) if self._show.width(x) > _WORTH_A_NAME}

    def _abbreviated(self, expr: sp.Basic, inside: bool = False) -> sp.Basic:
        if expr in self._repeated and not inside:
            return self.name(expr)
        args = tuple(map(self._abbreviated, expr.args))
        return expr if args == expr.args else expr.func(*args)


def _is_power_of_sum(node: sp.Expr, denominator: int) -> bool:
    if not (node.is_Pow and node.base.is_Add and node.exp.is_Rational):
        return False
    return node.exp.q == denominator and not node.has(*VARIABLES) and not node.is_number


def _parts(expr: sp.Basic, deep: bool = True) -> Iterator[sp.Expr]:
    """The expressions inside, but not those in a condition or in the limits of an integral."""
    if isinstance(expr, sp.Piecewise):
        children = [piece.expr for piece in expr.args]
    else:
        children = (
            [] if isinstance(expr, Named) else [x for x in expr.args if isinstance(x, sp.Expr)]
        )
    for child in children:
        if not isinstance(child, Named):
            yield child
        if deep:
            yield from _parts(child)
