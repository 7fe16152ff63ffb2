"""The sentences and general formulas that say what a document's equations mean."""

import re
from string import Template
from typing import NamedTuple

from symqu.printing.page import Block, Row, term


class _Text(Template):
    delimiter = "@"  # for letters that give way to the user's own


PAULI = (
    r"On two levels, $\sigma_z = |0\rangle\langle 0| - |1\rangle\langle 1|$ and "
    r"$\sigma_+ = |0\rangle\langle 1|$."
)
STATE = r"The initial state is $\rho_{SE} = \sum_@{a} @{w}_@{a} @{Q}_@{a} \otimes \rho_@{a}$, where"
SPLIT = (
    r"In terms of states, $@{Q}_@{a} = @{mu}_@{a}^+ @{Sigma}_@{a}^+ "
    r"- @{mu}_@{a}^- @{Sigma}_@{a}^-$ with"
)
GIBBS = (
    r"The Gibbs state is expanded to second order in the coupling. Its correlations are in "
    r"$\delta\rho_@{a}$, which has no trace and leaves the covariances as they are. It gives the "
    r"means $\langle @{B}_j(t)\rangle_@{a}$, and so adds "
    r"$\sum_j \langle @{B}_j(t)\rangle_@{a} @{A}_j(t)$ to the Hamiltonian of a term."
)
COVARIANCES = (
    r"These are taken in the state $\rho_@{a}$, and those not listed vanish. For $@tau \leq t$, "
    r"$@{C}_{j,k}(t, @tau) = \langle @{B}_j(t) @{B}_k(@tau)\rangle "
    r"- \langle @{B}_j(t)\rangle \langle @{B}_k(@tau)\rangle$."
)

PICTURE = "In the interaction picture of $@{H}_S + @{H}_E$"
SUM = (
    r"$\rho_S(t) = \sum_@{a} @{w}_@{a} @{Q}_@{a}(t)$, where "
    r"$\dot{@Q}_@{a} = \mathcal{L}_@{a}[@{Q}_@{a}]$."
)


class Theory(NamedTuple):
    """How one kind of equation is described. In its LaTeX, @{H} stands for the document's H."""

    name: str  # `Dynamics.method`, and part of a problem's identity
    summary: str  # in the command line's report
    opening: str  # says how the equations give the state
    # For want of a closed form. Each is a left-hand side, then the terms of the right-hand side.
    general: tuple[tuple[str, ...], ...] = ()
    exact: bool = False  # there is no model error
    left: str = ""  # the left-hand side, where the opening speaks of one generator and no terms


HAND_WRITTEN = Theory("hand-written", "hand-written", f"The state is {SUM}")


def filled(text: str, letters: dict[str, str]) -> str:
    """A letter may come with an accent, which as an index needs braces."""
    return _Text(re.sub(r"([_^])(@{\w+}|@\w+)", r"\1{\2}", text)).substitute(letters)


def general_form(theory: Theory, letters: dict[str, str]) -> list[Block]:
    rows = [
        Row(filled(left, letters), [term(filled(x, letters)) for x in right])
        for left, *right in theory.general
    ]
    return ["There is no short closed form. The generators are computed as numbers from", rows]
