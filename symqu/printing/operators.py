"""Matrices as sums of σ's and |j⟩⟨k|, and the operators and states of modes and baths."""

import numpy as np
import sympy as sp

from symqu.model.algebra import Dyad
from symqu.model.bath import OMEGA, Occupied
from symqu.model.environment import Reservoir, Terms, only_responses, without_responses
from symqu.model.field import IDENTITY, Word
from symqu.model.mode import Coherent, Fock, Thermal
from symqu.operators import arrays
from symqu.operators.arrays import Array
from symqu.operators.conditions import is_hermitian
from symqu.operators.scalars import is_zero, real_imag
from symqu.printing.names import Names
from symqu.printing.page import ONE, Factor, Row, Term, row, term

MOST_ENTRIES = 64  # of a matrix that is written out


def ketbra(j: int | str, k: int | str) -> str:
    return rf"|{j}\rangle\langle {k}|"


def operator_row(left: str, matrix: Array, *, beside: bool = False, shift: bool = False) -> Row:
    """left = matrix. With `shift`, a qubit's part along the identity is left out."""
    if (too_large := _too_large(matrix)) is not None:
        return row(left, too_large, beside)
    M = _written(matrix)
    if len(M) == 2:
        return Row(left, _qubit_terms(M, shift), (), beside)
    if not is_hermitian(M):
        return Row(left, _entries(M), (), beside)
    return Row(left, _entries(np.diag(np.diag(M))), _entries(np.triu(M, 1)), beside)


def operator_terms(matrix: Array) -> list[Term]:
    if (too_large := _too_large(matrix)) is not None:
        return [term(too_large)]
    M = _written(matrix)
    return _qubit_terms(M, False) if len(M) == 2 else _entries(M)


def _too_large(matrix: Array) -> str | None:
    if (matrix != 0).sum() <= MOST_ENTRIES:
        return None
    return rf"(\text{{a ${len(matrix)} \times {len(matrix)}$ matrix}})"


def _written(matrix: Array) -> Array:
    """Roots of polynomials, which have no notation, become decimal numbers."""
    return arrays.each(lambda x: x.evalf(17) if x.has(sp.CRootOf) else x, arrays.exact(matrix))


def _entries(M: Array) -> list[Term]:
    if arrays.is_diagonal(M) and len(set(np.diag(M))) == 1:
        return [term(ONE, sp.S.One * M[0, 0])]
    return [term(ketbra(j, k), M[j, k]) for j, k in np.argwhere(M != 0).tolist()]


def _qubit_terms(M: Array, shift: bool) -> list[Term]:
    (a, b), (c, d) = M
    if is_hermitian(M):
        x, y = real_imag(c)
        flips = [term(r"\sigma_{x}", x), term(r"\sigma_{y}", y)]
    else:
        flips = [term(r"\sigma_{+}", b), term(r"\sigma_{-}", c)]
    mean, z = (sp.S.Zero if is_zero(x) else x / 2 for x in (a + d, a - d))
    mean = sp.S.Half if is_zero(a + d - 1) else mean  # a state's trace may read cos² + sin²
    terms = [term(ONE, sp.S.Zero if shift else mean), *flips, term(r"\sigma_{z}", z)]
    if not shift and b == 0 and c == 0 and mean != 0 and z != 0:
        return _entries(M)
    return [each for each in terms if each.coefficient != 0]


def _finite(matrix: Array, alone: bool) -> list[Term]:
    """The finite factor of a product, left out where it says nothing."""
    terms = operator_terms(matrix)
    if len(terms) == 1 and terms[0].factors == ((ONE,),) and not alone:
        return [Term(terms[0].coefficient)]
    return terms


def environment_operator(left: str, B: Terms, environment: Reservoir, names: Names) -> Row:
    if all(set(words) <= {IDENTITY} for _, words in B) and len(B) == 1:
        return operator_row(left, B[0][0], beside=True)
    terms = []
    for matrix, words in B:
        letters = (names[field] for field in environment.fields)
        bosons = " ".join(filter(None, map(_word, letters, words)))
        for each in _finite(matrix, alone=not bosons):
            terms.append(Term(each.coefficient, each.factors + ((bosons,),) * bool(bosons)))
    return Row(left, terms, (), True)


def _word(letter: str, word: Word) -> str:
    raised, lowered = word
    letter = f"{{{letter}}}" if "'" in letter else letter
    powers = [rf"\dagger {raised}".removesuffix(" 1")] * bool(raised) + [str(lowered)] * bool(
        lowered
    )
    return " ".join(letter if power == "1" else f"{letter}^{{{power}}}" for power in powers)


def environment_state(left: str, state: Terms, environment: Reservoir) -> Row:
    if not environment.fields:
        return operator_row(left, state[0][0], beside=True)
    terms = []
    for matrix, pieces in without_responses(state):
        for each in _finite(matrix, alone=len(matrix) > 1):
            terms.append(Term(each.coefficient, each.factors + tuple(map(_piece, pieces))))
    if only_responses(state):
        terms.append(term(rf"\delta{left}"))
    return Row(left, terms, (), True)


def _piece(state: Dyad | Thermal | Occupied) -> Factor:
    if isinstance(state, Dyad):
        return "|", *_ket(state.ket), r"\rangle\langle ", *_ket(state.bra), "|"
    if isinstance(state, Thermal):
        occupation, shift = state.nbar, state.alpha
    else:
        occupation, shift = state.N(OMEGA), state.alpha(OMEGA)
    displaced = ("; ", shift) if shift != 0 else ()
    return r"\rho_{\mathrm{th}}\left(", occupation, *displaced, r"\right)"


def _ket(ket: Fock | Coherent | Occupied) -> Factor:
    if isinstance(ket, Fock):
        return (ket.n,)
    if isinstance(ket, Coherent):
        return r"\mathrm{coh}(", ket.alpha, ")"
    if ket.alpha.expr != 0:
        return r"\mathrm{coh}\left(", ket.alpha(OMEGA), r"\right)"
    return r"\{", ket.N(OMEGA), r"\}"


def state_notes(states: list[Terms]) -> list[str]:
    """What the notation of these states means."""
    pieces = [piece for state in states for _, pieces in state for piece in pieces]
    kets = [ket for x in pieces if isinstance(x, Dyad) for ket in (x.ket, x.bra)]
    notes = {
        r"$|\mathrm{coh}(z)\rangle$ is the coherent state of amplitude $z$.": any(
            isinstance(x, Coherent) for x in kets
        ),
        r"In $|\{n\}\rangle$ each mode of a bath holds $n$ quanta.": any(
            isinstance(x, Occupied) and x.alpha.expr == 0 for x in kets
        ),
        r"In a bath's $|\mathrm{coh}(z)\rangle$, mode $k$ has the amplitude $z g_k^*$.": any(
            isinstance(x, Occupied) and x.alpha.expr != 0 for x in kets
        ),
        r"$\rho_{\mathrm{th}}(n)$ is the thermal state of mean occupation $n$.": any(
            isinstance(x, Thermal | Occupied) for x in pieces
        ),
        r"$\rho_{\mathrm{th}}(n; z)$ is that state displaced by $z$.": any(
            isinstance(x, Thermal) and x.alpha != 0 for x in pieces
        ),
        r"In a bath's $\rho_{\mathrm{th}}(n; z)$, mode $k$ is shifted by $z g_k^*$.": any(
            isinstance(x, Occupied) and x.alpha.expr != 0 for x in pieces
        ),
    }
    return [note for note, needed in notes.items() if needed]
