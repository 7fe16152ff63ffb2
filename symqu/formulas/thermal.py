"""The factor with which a mode of frequency ω enters the expansion of a Gibbs state."""

from typing import Any

import numpy as np
import sympy as sp

from symqu.formulas.opaque import Opaque
from symqu.formulas.weights import OMEGA
from symqu.operators import RealArray
from symqu.operators.parameters import Values, value_of

EMISSION, ABSORPTION, BOTH = 1, -1, 0


class ThermalFactor(Opaque):
    """(n̄ + 1) |f[x…, ω]| for emission, n̄ |f[x…, −ω]| for absorption, or their sum.

    f[…] is the divided difference of f(E) = e^{−βE}/Σ e^{−β·level}, with energies counted from the
    level that the process passes through. The x are one level at first order and two at second.
    As all of them are among `levels`, it is bounded at any temperature, and smooth where they meet.

    The arguments are: the process, β, the x, the levels, ω.
    """

    @property
    def static(self) -> bool:
        """That of a single mode is a constant."""
        return not self.has(OMEGA)

    @property
    def _processes(self) -> tuple[int, ...]:
        return (EMISSION, ABSORPTION) if self.args[0] == BOTH else (int(self.args[0]),)

    def bind(self, values: Values) -> "BoundFactor":
        _, beta, *energies, _ = self.args
        outer, levels = (np.array([value_of(x, values).real for x in xs]) for xs in energies)
        return BoundFactor(self._processes, value_of(beta, values).real, outer, levels)

    def value(self, values: Values) -> float:
        return float(self.bind(values)(np.array([value_of(self.args[-1], values).real]))[0])

    def doit(self, **hints: Any) -> sp.Expr:
        _, beta, outer, levels, omega = self.args
        coth = sp.coth(beta * omega / 2)

        def share(x: sp.Expr) -> sp.Expr:
            """f(x)."""
            gaps = [beta * sp.factor_terms(x - level) for level in levels]
            if len(gaps) == 2:
                return (1 - sp.tanh(sum(gaps) / 2)) / 2
            return 1 / sp.Add(*map(sp.exp, gaps))

        def first(x: sp.Expr, sign: int) -> sp.Expr:
            pair = 1 if len(levels) == 2 and x != 0 else share(x) + share(sp.S.Zero)
            bias = sp.tanh(beta * sp.factor_terms(sign * x) / 2)
            return pair * (1 - bias * coth) / (omega - sign * x) / 2

        def factor(sign: int) -> sp.Expr:
            x, y = outer[0], outer[-1]
            if len(outer) == 1:
                return first(x, sign)
            if x != y:
                return first(y, sign) / (x - y) - first(x, sign) / (x - y)
            slope, detuning = beta * share(x) * (1 + sign * coth) / 2, omega - sign * x
            return slope / detuning - sign * first(x, sign) / detuning

        return sp.Add(*map(factor, self._processes))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.doit().diff(symbol)

    def _sympystr(self, printer: Any) -> str:
        return f"({printer._print(self.doit())})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = rf"\left({printer._print(self.doit())}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"


class BoundFactor:
    """A ThermalFactor as a function of frequencies above zero."""

    def __init__(
        self, processes: tuple[int, ...], beta: float, outer: RealArray, levels: RealArray
    ) -> None:
        self._processes, self._beta, self._outer = processes, beta, outer
        self._lowest = levels.min()
        self._partition = np.exp(-beta * (levels - self._lowest)).sum()
        self.resonances = np.abs(outer)

    def __call__(self, omega: RealArray) -> RealArray:
        beta, total = self._beta, np.zeros(omega.shape)
        for process in self._processes:
            nodes = np.sort(np.broadcast_arrays(process * omega, *self._outer), axis=0)
            # n̄ = (n̄ + 1) e^{−βω}, and that exponent cancels the one of a node at −ω.
            start = nodes[0] if process == EMISSION else np.minimum(self._outer.min() + omega, 0)
            rest = _divided(*(beta * (nodes[1:] - nodes[0])))
            total += np.exp(-beta * (start - self._lowest)) * rest
        return total * beta ** len(self._outer) / self._partition / -np.expm1(-beta * omega)


def _divided(a: RealArray, b: RealArray | None = None) -> RealArray:
    """The modulus of the divided difference of e^{−u} at 0 ≤ a ≤ b."""
    if b is None:
        a = np.maximum(a, 1e-300)
        return -np.expm1(-a) / a
    far = (_divided(a) - np.exp(-a) * _divided(b - a)) / np.maximum(b, 0.25)
    a, near = np.minimum(a, 0.25), np.minimum(b, 0.25)
    power = term = series = np.full(a.shape, 0.5)
    for k in range(3, 15):
        power = -power * a / k
        term = power - term * near / k
        series = series + term
    return np.where(b < 0.25, series, far)
