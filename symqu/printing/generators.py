"""One generator as an equation in operator form, with its Hamiltonian and rates beneath."""

import re
from collections.abc import Callable
from functools import cached_property
from itertools import combinations

import numpy as np
import sympy as sp

from symqu.operators import arrays
from symqu.operators.arrays import Array
from symqu.operators.scalars import conj, is_zero, t
from symqu.printing.baths import Densities
from symqu.printing.names import Names
from symqu.printing.operators import ketbra, operator_row, operator_terms
from symqu.printing.page import ONE, Block, Row, Term, row, term
from symqu.symbolic.kossakowski import merged_operators

HKF = tuple[Array, Array, list[Array]]  # a Hamiltonian, a Kossakowski matrix and its basis

_Z = r"\sigma_{z}"
_MOST_TERMS = 8  # in an equation that is written without a sum sign
_SHORT = 160  # operations, up to which exact rates say more than the coherence they come from
_DISSIPATOR = r"\mathcal{D}[L]\rho", r"L \rho L^{\dagger} - \frac{1}{2}\{L^{\dagger} L, \rho\}"
_MIXED = r"\mathcal{D}[L, M]\rho", r"L \rho M^{\dagger} - \frac{1}{2}\{M^{\dagger} L, \rho\}"


class GeneratorWriter:
    """Writes the generators of one document, and keeps track of the notation they need.

    Each method writes `left` = a generator applied to ρ, with the superscript `mark` on its names.
    """

    def __init__(self, names: Names, density: Densities) -> None:
        self.density = density  # of a bath and a frequency: J(ω) as a symbol
        self._names, self.H = names, names.free("H", "h")
        self._cross, self._K = names.free(r"\kappa", r"\eta"), names.free("K", "G")
        self.L, self.F = names.free("L", "V"), names.free("F", "E")
        self.phi, self._z = names.free(r"\varphi", r"\zeta"), names.free("z", "y")
        self.chi, self.I = names.free(r"\chi", r"\xi", bare=True), names.free("I", "W", bare=True)
        self.S = names.free("S", "Z")
        taken = {"T_{1}", "T_{2}"} & {names[name] for name in list(names)}  # by temperatures
        self.relaxation_times = (r"T_{\parallel}", r"T_{\perp}") if taken else ("T_{1}", "T_{2}")
        self._used: dict[tuple[str, str], None] = {}
        self._dephasing_dim = 0

    # These two compete for Γ, which goes to the one that the document uses first.
    @cached_property
    def rate(self) -> str:
        return self._names.free(r"\gamma", r"\Gamma", "r")

    @cached_property
    def Gamma(self) -> str:
        return self._names.free(r"\Gamma", r"\Xi")

    def notation(self) -> list[Block]:
        """What the equations written since the last call take for granted."""
        rows = [row(*pair) for pair in (_DISSIPATOR, _MIXED) if pair in self._used]
        blocks: list[Block] = ["Dissipators are written", rows] if rows else []
        blocks += self._dephasing_notation() if self._dephasing_dim else []
        self._used, self._dephasing_dim = {}, 0
        return blocks

    def dissipator(self, first: str, second: str) -> str:
        self._used[_DISSIPATOR if first == second else _MIXED] = None
        return rf"\mathcal{{D}}[{first if first == second else f'{first}, {second}'}]\rho"

    def dephasing(
        self,
        factors: dict[tuple[int, int], sp.Expr],
        matrices: Callable[[], HKF],
        left: str,
        mark: str,
    ) -> list[Row]:
        """From the φ_jk with j < k. The `matrices` are costly, and only asked for if short."""
        pairs, dim = factors.items(), max(factors)[1] + 1
        rows = [row(f"{self.phi}_{{{_pair(*at)}}}{mark}(t)", x, True) for at, x in pairs]
        rows[0] = rows[0]._replace(beside=False)
        if dim == 2 and sp.count_ops(factors[0, 1]) < _SHORT / 2:
            H, K, F = matrices()
            if sp.count_ops(H[0, 0]) + sp.count_ops(K[0, 0]) < _SHORT:
                return self.lindblad((H, K, F), left, mark) + rows
        if dim == 2:
            z, rate, shift = (f"{x}{mark}(t)" for x in (self._z, f"{self.rate}_{{z}}", self.H))
            return [
                Row(left, [commutator(shift), term(rf"{rate} \, {self.dissipator(_Z, _Z)}")]),
                row(shift, rf"-\frac{{1}}{{2}} \operatorname{{Im}}({z}) \, \sigma_{{z}}"),
                row(rate, rf"-\frac{{1}}{{2}} \operatorname{{Re}}({z})", beside=True),
                row(z, rf"\frac{{\mathrm{{d}}}}{{\mathrm{{d}}t}} \ln({rows[0].left})"),
                *rows,
            ]
        self._dephasing_dim = dim
        action = self.dissipator(f"{self.S}_m", f"{self.S}_n")
        dissipator = rf"\sum_{{m,n}} {self._K}_{{mn}}{mark}(t) \, {action}"
        return [Row(left, [commutator(f"{self.H}{mark}(t)"), term(dissipator)]), *rows]

    def _dephasing_notation(self) -> list[Block]:
        d, z, phi, level = self._dephasing_dim, self._z, self.phi, ketbra("j", "j")
        rate = f"{z}_{{jk}}(t)"
        H = rf"-\frac{{1}}{{{d}}} \sum_{{j,k}} \operatorname{{Im}} {rate} \, {level}"
        sides = rf"\langle j|{self.S}_m|j\rangle", rf"\langle k|{self.S}_n|k\rangle"
        K = rf"\sum_{{j,k}} {sides[0]} \, {rate} \, {sides[1]}"
        S = rf"\frac{{\sum_{{j<m}} {level} - m \, {ketbra('m', 'm')}}}{{\sqrt{{m(m + 1)}}}}"
        return [
            f"With $m$ and $n$ from 1 to {d - 1},",
            [
                row(f"{self.H}(t)", H),
                row(f"{self._K}_{{mn}}(t)", K),
                row(f"{z}_{{jk}}", rf"\dot{{{phi}}}_{{jk}}/{phi}_{{jk}} = {z}_{{kj}}^{{*}}"),
                row(f"{z}_{{jj}}", "0", beside=True),
                row(f"{self.S}_m", S),
            ],
        ]

    def inhomogeneous(
        self, matrix: Array, uncorrelated: Callable[[str], list[Block]], left: str
    ) -> list[Block]:
        """L + Δ tr, from the inhomogeneity and from what writes L with a given left side."""
        free = r"\mathcal{L}^{\mathrm{unc}}"
        mark_chi = f"^{{{self.chi}}}"
        Delta, inhomogeneity = rf"\Delta{mark_chi}", f"{self.I}{mark_chi}(t)"
        action = self.dissipator(ketbra("j", "l"), ketbra("k", "l"))
        return [
            "The generator is",
            [
                Row(left, [term(rf"{free}[\rho]"), term(rf"{Delta}(t) \operatorname{{tr}}\rho")]),
                row(f"{Delta}(t)", rf"\dot{{{self.I}}}{mark_chi}(t) - {free}[{inhomogeneity}]"),
                operator_row(inhomogeneity, matrix),
            ],
            "Without correlations the generator would be",
            *uncorrelated(rf"{free}[\rho]"),
            "In Lindblad form, the correction is",
            [
                row(
                    rf"{Delta} \operatorname{{tr}}\rho",
                    rf"\sum_{{j,k,l}} {Delta}_{{jk}} \, {action}",
                )
            ],
        ]

    def lindblad(self, matrices: HKF, left: str, mark: str, verbatim: bool = False) -> list[Row]:
        """`verbatim` keeps the operators as they were scaled."""
        H, K, F = matrices
        K, F = (arrays.exact(K), F) if verbatim else _plain_basis(*merged_operators(K, F))
        hamiltonian = operator_row(_of_time(self.H + mark, H), H, shift=True)
        write = self._summed if (np.triu(K) != 0).sum() > _MOST_TERMS else self._listed
        terms, paired, rows = write(K, F, mark)
        return with_hamiltonian(Row(left, terms, paired), hamiltonian) + rows

    def _listed(
        self, K: Array, F: list[Array], mark: str
    ) -> tuple[list[Term], list[Term], list[Row]]:
        K, F = _diagonalised(K, F)
        bare = [bare_name(operator) for operator in F]
        tags = [_tag(x) if x else "" for x in bare]
        if not all(tags) or len(set(tags)) < len(tags):
            tags = [str(k + 1) for k in range(len(F))]
        names = [
            x or _of_time(f"{self.L}_{{{tag}}}{mark}", L)
            for x, tag, L in zip(bare, tags, F, strict=True)
        ]
        terms, paired, rows = list[Term](), list[Term](), list[Row]()
        for a, b in [(a, a) for a in range(len(K))] + [*combinations(range(len(K)), 2)]:
            if K[a, b] == 0:
                continue
            action = self.dissipator(names[a], names[b])
            letter = (
                f"{self.rate}_{{{tags[a]}}}"
                if a == b
                else f"{self._cross}_{{{_pair(tags[a], tags[b])}}}"
            )
            letter = self.rate if len(F) == 1 and len(F[0]) > 2 else letter
            if K[a, b].has(t) or sp.count_ops(K[a, b]) > 3:
                rows.append(
                    row(name := _of_time(letter + mark, K[a : a + 1, b]), K[a, b], bool(rows))
                )
                each = term(rf"{name} \, {action}")
            else:
                each = term(action, K[a, b])
            (terms if a == b else paired).append(each)
        used = (K != 0).any(axis=0)
        rows += [operator_row(names[a], F[a]) for a in np.flatnonzero(used) if not bare[a]]
        return terms, paired, rows

    def _summed(
        self, K: Array, F: list[Array], mark: str
    ) -> tuple[list[Term], list[Term], list[Row]]:
        letter, count = self._K, len(K)
        action = self.dissipator(f"{self.F}_{{a}}{mark}", f"{self.F}_{{b}}{mark}")
        rows = [
            operator_row(f"{self.F}_{{{a + 1}}}{mark}", F[a], beside=a > 0) for a in range(count)
        ]
        rows.append(
            row(
                f"{letter}_{{ba}}{mark}",
                rf"({letter}_{{ab}}{mark})^{{*}} \quad \text{{(zero if not listed)}}",
            )
        )
        for a, b in np.argwhere(np.triu(K) != 0).tolist():
            name = f"{letter}_{{{_pair(a + 1, b + 1)}}}{mark}"
            rows.append(row(_of_time(name, K[a : a + 1, b]), K[a, b], beside=b > 0))
        return [term(rf"\sum_{{a,b=1}}^{{{count}}} {letter}_{{ab}}{mark} \, {action}")], [], rows


def with_hamiltonian(dissipator: Row, H: Row) -> list[Row]:
    """The whole equation, and H beneath it unless that vanishes."""
    if all(x.coefficient == 0 for x in (*H.terms, *H.paired)):
        return [dissipator]
    return [dissipator._replace(terms=[commutator(H.left), *dissipator.terms]), H]


def commutator(name: str) -> Term:
    return term(rf"[{name}, \rho]", -sp.I)


def _of_time(name: str, value: Array) -> str:
    return f"{name}(t)" if t in arrays.symbols_in(value) else name


def _pair(a: int | str, b: int | str) -> str:
    return f"{a}{b}" if len(f"{a}{b}") == 2 else f"{a},{b}"


def bare_name(operator: Array) -> str | None:
    """The name of an operator that has one, such as σ₋."""
    terms = operator_terms(operator)
    name = str(terms[0].factors[0][0]) if len(terms) == 1 and terms[0].coefficient == 1 else ONE
    return name if re.fullmatch(r"\\sigma.*|\|.*|S_{.}", name) else None


def _tag(name: str) -> str:
    levels = re.findall(r"\d+", name)
    return _pair(*levels) if levels else name[-2]


def _plain_basis(K: Array, F: list[Array]) -> tuple[Array, list[Array]]:
    """σz for σz/√2, with the factor moved into K."""
    terms = [operator_terms(operator) for operator in F]
    sizes = np.array([x[0].coefficient if len(x) == 1 else sp.S.One for x in terms], object)
    scaled = [arrays.exact(operator) / size for operator, size in zip(F, sizes, strict=True)]
    return arrays.exact(K) * np.outer(sizes, [conj(x) for x in sizes]), scaled


def _diagonalised(K: Array, F: list[Array]) -> tuple[Array, list[Array]]:
    """Two operators of equal rate, mixed by r·e^{iθ}, have the rates K₀₀ ± r."""
    K, F = K.copy(), list(F)
    for block in arrays.blocks(K) if len(K) else []:
        a, b = block[0], block[-1]
        if len(block) != 2 or not is_zero(K[a, a] - K[b, b]):
            continue
        factors = sp.Mul.make_args(K[b, a])
        phase = sp.Mul(*(x for x in factors if x.has(sp.I) and x * conj(x) == 1))
        if conj(size := K[b, a] / phase) == size:
            first, second = arrays.exact(F[a]) / sp.sqrt(2), arrays.exact(F[b]) * phase / sp.sqrt(2)
            F[a], F[b] = first + second, first - second
            K[a, a], K[b, b] = K[a, a] + size, K[a, a] - size
            K[a, b] = K[b, a] = sp.S.Zero
    return K, F
