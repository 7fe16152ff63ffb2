"""The sentences and general formulas that say what a document's equations mean."""

import re
from string import Template

from symqu.equations.dynamics import Dynamics
from symqu.printing.page import Block, Row, term


class _Text(Template):
    delimiter = "@"  # for letters that give way to the user's own

    def __init__(self, text: str) -> None:
        """A letter may come with an accent, which as an index needs braces."""
        super().__init__(re.sub(r"([_^])(@{\w+}|@\w+)", r"\1{\2}", text))


PAULI = (
    r"On two levels, $\sigma_z = |0\rangle\langle 0| - |1\rangle\langle 1|$ and "
    r"$\sigma_+ = |0\rangle\langle 1|$."
)
STATE = _Text(
    r"The initial state is $\rho_{SE} = \sum_@{a} @{w}_@{a} @{Q}_@{a} \otimes \rho_@{a}$, where"
)
SPLIT = _Text(
    r"In terms of states, $@{Q}_@{a} = @{mu}_@{a}^+ @{Sigma}_@{a}^+ "
    r"- @{mu}_@{a}^- @{Sigma}_@{a}^-$ with"
)
COVARIANCES = _Text(
    r"These are taken in the state $\rho_@{a}$, and those not listed vanish. For $@tau \leq t$, "
    r"$@{C}_{j,k}(t, @tau) = \langle @{B}_j(t) @{B}_k(@tau)\rangle "
    r"- \langle @{B}_j(t)\rangle \langle @{B}_k(@tau)\rangle$."
)
DEPHASING = _Text(r"The map multiplies the element $\rho_{jk}$ by $@{phi}_{jk}(t)$.")

_PICTURE = "In the interaction picture of $@{H}_S + @{H}_E$"
_SUM = (
    r"$\rho_S(t) = \sum_@{a} @{w}_@{a} @{Q}_@{a}(t)$, where "
    r"$\dot{@Q}_@{a} = \mathcal{L}_@{a}[@{Q}_@{a}]$."
)
_OPENINGS = {
    "hand-written": f"The state is {_SUM}",
    "apo": f"{_PICTURE} and to second order in the coupling, {_SUM}",
    "exact": f"{_PICTURE}, exactly, {_SUM}",
    "fixed-correlations": _PICTURE
    + r", and at fixed $\rho_E$ and $@{chi} = \rho_{SE} - \rho_S \otimes \rho_E$, the exact "
    r"equation is $\dot{\rho}_S = \mathcal{L}^@{chi}[\rho_S]$.",
}
# Each is a left-hand side, then the terms of the right-hand side.
_GENERAL: dict[str, list[tuple[str, ...]]] = {
    "apo": [
        (
            r"\mathcal{L}_@{a}[\rho]",
            r"-\mathrm{i} \sum_j \langle @{B}_j(t)\rangle_@{a} [@{A}_j(t), \rho]",
            r"-\sum_j \bigl([@{A}_j(t), @{Lambda}_j(t) \rho] + \mathrm{h.c.}\bigr)",
        ),
        (
            r"@{Lambda}_j(t)",
            r"\sum_k \int_0^t \operatorname{Cov}_@{a}\bigl(@{B}_j(t), @{B}_k(@tau)\bigr) "
            r"@{A}_k(@tau) \, \mathrm{d}@tau",
        ),
    ],
    "exact": [
        (r"\mathcal{L}_@{a}", r"\dot{@{Phi}}_@{a} \circ @{Phi}_@{a}^{-1}"),
        (
            r"@{Phi}_@{a}[\rho]",
            r"\operatorname{tr}_E[@{U}(t) (\rho \otimes \rho_@{a}) @{U}^\dagger(t)]",
        ),
    ],
    "fixed-correlations": [
        (
            r"\mathcal{L}^@{chi}[\rho]",
            r"\mathcal{L}[\rho]",
            r"(\dot{@I}^@{chi} - \mathcal{L}[@{I}^@{chi}]) \operatorname{tr}\rho",
        ),
        (r"\mathcal{L}", r"\dot{@{Phi}} \circ @{Phi}^{-1}"),
        (r"@{Phi}[\rho]", r"\operatorname{tr}_E[@{U}(t) (\rho \otimes \rho_E) @{U}^\dagger(t)]"),
        (r"@{I}^@{chi}", r"\operatorname{tr}_E[@{U}(t) @{chi} @{U}^\dagger(t)]"),
    ],
}


def preface(dynamics: Dynamics, letters: dict[str, str]) -> list[Block]:
    """How the equations give the state, and their general form if they have no other."""

    def filled(text: str) -> str:
        return _Text(text).substitute(letters)

    blocks: list[Block] = [filled(_OPENINGS[dynamics.method])]
    if dynamics.model is not None and not any(x.closed_form for x in dynamics.generators):
        rows = [
            Row(filled(left), [term(filled(x)) for x in right])
            for left, *right in _GENERAL[dynamics.method]
        ]
        blocks += [
            "There is no short closed form. The generators are computed as numbers from",
            rows,
        ]
    return blocks
