"""A generator whose entries are nested integrals: as formulas, as numbers and in print."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import sympy as sp

from symqu.derivation.second_order.closed_form import operator_basis
from symqu.equations.forms import Form, cached_aside
from symqu.errors import InputError
from symqu.formulas.denominators import Denominators
from symqu.formulas.precise import limit, precise_function
from symqu.model.field import scalars_in, symbols_of
from symqu.operators import Array, ComplexArray, RealArray, arrays
from symqu.operators.parameters import Values, describe
from symqu.operators.scalars import conj, multiplied_out, t
from symqu.printing.generators import HKF, GeneratorWriter
from symqu.printing.page import Block
from symqu.printing.readable import Finished
from symqu.propagation.generator import NumericGenerator, Table
from symqu.symbolic.nested import Convolutions, Nested, NestedIntegrals, merged
from symqu.symbolic.residues import Term, by_order

Triangle = dict[tuple[int, ...], Nested]  # the upper one of a Hermitian matrix


class NestedForm(Form):
    """K is in `operator_basis`. Each of the `assumptions` reads |gap| ≥ a whole number."""

    def __init__(
        self, dim: int, H: Triangle, K: Triangle, assumptions: tuple[sp.Basic, ...]
    ) -> None:
        used = sorted({a for at in K for a in at})
        self._basis, self._assumptions = [operator_basis(dim)[a] for a in used], assumptions
        self._triangles = H, {tuple(map(used.index, at)): entry for at, entry in K.items()}
        key = tuple(
            tuple((at, *sorted(part[at].items(), key=lambda x: hash(x[0]))) for at in sorted(part))
            for part in (H, K)
        )
        super().__init__(dim, (key, assumptions), symbols_of(key))
        self._scalars = scalars_in(key)

    @cached_aside
    def matrices(self) -> HKF:
        return self._written(_formula, _formula)

    def _written(self, *writers: Callable[[Nested], sp.Expr]) -> HKF:
        H, K = arrays.zeros(self.dim, self.dim), arrays.zeros(*[len(self._basis)] * 2)
        for matrix, triangle, written in zip((H, K), self._triangles, writers, strict=True):
            for (i, j), entry in triangle.items():
                matrix[i, j] = written(entry)
                matrix[j, i] = conj(matrix[i, j])
        if self.dim == 2:  # so that the trace is seen to vanish
            H[1, 1] = -H[0, 0]
        return H, K, self._basis

    def write(self, writer: GeneratorWriter, left: str, mark: str) -> list[Block]:
        blocks: list[Block] = [writer.lindblad(self._written(_in_sines, _shortest), left, mark)]
        if self._assumptions:
            least = max(x.args[1] for x in self._assumptions)
            blocks.append(f"At this order, unequal occupations must differ by at least {least}.")
        return blocks

    @cached_aside
    def denominators(self, ignored: frozenset[sp.Symbol]) -> Denominators:
        """Also the gaps between occupations at which the formulas miss terms."""
        near = [1 / (x.args[0] - k) for x in self._assumptions for k in range(x.args[1])]
        symbols = self.symbols | symbols_of(self._assumptions)
        return Denominators([*self._scalars, *near], symbols - ignored)

    @cached_aside
    def lambdified(self) -> "_Lambdified":
        return _Lambdified(self.dim, *self._triangles, self._basis, self.symbols)


def _real_parts(entry: Nested) -> Iterator[tuple[sp.Expr, tuple[Term, ...]]]:
    """1 and i, each with the terms of a real sum."""
    for unit in (sp.S.One, sp.I):
        halves = [(multiplied_out(c / unit / 2), *nodes) for nodes, c in entry.items()]
        yield unit, merged([*halves, *(tuple(map(conj, term)) for term in halves)])


def _formula(entry: Nested) -> sp.Expr:
    return sp.Add(*(unit * NestedIntegrals(t, *terms) for unit, terms in _real_parts(entry)))


def _in_sines(entry: Nested) -> sp.Expr:
    parts = ((unit, x) for unit, terms in _real_parts(entry) for x in by_order(t, terms))
    return sp.Add(*(unit * Finished(x) for unit, x in parts if x != 0))


def _shortest(entry: Nested) -> sp.Expr:
    if not (sines := _in_sines(entry)).has(sp.I):
        return sines
    waves = by_order(t, merged((c, *nodes) for nodes, c in entry.items()), real=False)
    return min(sines, sp.Add(*map(Finished, waves)), key=sp.count_ops)


class _Lambdified:
    """Coefficients and nodes are found once for each set of parameters, in high precision."""

    def __init__(
        self, dim: int, H: Triangle, K: Triangle, basis: list[Array], symbols: set[sp.Symbol]
    ) -> None:
        self._dim, self._symbols = dim, sorted(symbols, key=str)
        self._basis = np.array(basis, complex).reshape(1, len(basis), dim, dim)
        self._diagonal = all(a == b for a, b in K)
        self._terms = [
            (part, at, nodes, c)
            for part, triangle in enumerate((H, K))
            for at, entry in triangle.items()
            for nodes, c in entry.items()
        ]
        scalars = dict.fromkeys(x for *_, nodes, c in self._terms for x in (c, *nodes))
        self._numbers = {x: complex(x) for x in scalars if not x.free_symbols}
        self._scalars = [x for x in scalars if x.free_symbols]
        self._function = precise_function(self._symbols, self._scalars)

    def bind(self, values: Values) -> NumericGenerator:
        point = [values[symbol.name] for symbol in self._symbols]
        if (numbers := self._function(point)) is None:
            numbers = [limit(precise_function(self._symbols, [x]), point) for x in self._scalars]
        if not np.isfinite(numbers).all():
            raise InputError(f"The equation is infinite at {describe(values, self._symbols)}.")
        number = self._numbers | dict(zip(self._scalars, numbers, strict=True))
        rows = {nodes: k for k, nodes in enumerate(dict.fromkeys(x[2] for x in self._terms))}
        halves = [np.zeros((len(rows), n, n), complex) for n in (self._dim, self._basis.shape[1])]
        for part, (i, j), nodes, c in self._terms:
            halves[part][rows[nodes], i, j] = number[c] / (2 if i == j else 1)
        functions = Convolutions([[number[z] for z in nodes] for nodes in rows])
        table = partial(_table, functions, halves, self._basis, self._diagonal)
        return NumericGenerator(self._dim, table, constant=all(x == (0,) for x in rows))


def _table(
    functions: Convolutions,
    halves: list[ComplexArray],
    basis: ComplexArray,
    diagonal: bool,
    times: RealArray,
) -> Table:
    values = functions(times).T
    H, K = (x + x.conj().swapaxes(1, 2) for x in (np.tensordot(values, M, 1) for M in halves))
    return Table(H, K, basis, diagonal)
