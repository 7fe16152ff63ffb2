"""Closed-form dephasing generators as numbers. Only the φ_kl and φ̇_kl are lambdified."""

from typing import Any

import numpy as np

from symqu.numeric.exact import from_superoperator
from symqu.numeric.formulas import Formulas
from symqu.numeric.generator import NumericGenerator, Table
from symqu.numeric.spectral import TabulatedIntegrals
from symqu.operators import ComplexArray, RealArray, arrays, dagger
from symqu.operators.parameters import Values
from symqu.operators.scalars import t
from symqu.symbolic.fixed import FixedCorrelationsGenerator
from symqu.symbolic.generator import NOT_INVERTIBLE
from symqu.symbolic.spectral import Swing


class LambdifiedDephasing:
    """For a DephasingGenerator, or the FixedCorrelationsGenerator that is built on one."""

    def __init__(self, generator: Any) -> None:
        self._dim, self._fixed = generator.dim, isinstance(generator, FixedCorrelationsGenerator)
        free = getattr(generator, "uncorrelated", generator)._overlaps
        self._upper = tuple(np.array(list(free)).T)
        # Φ's factors, then the joint state's own coherences.
        overlaps = [*free.values(), *getattr(generator, "_joint", {}).values()]
        columns = [x for pair in overlaps for part in pair for x in (part, part.diff(t))]
        stable = {swing: swing.stable() for x in columns for swing in x.atoms(Swing)}
        self._formulas = Formulas([x.xreplace(stable) for x in columns], guard=False)
        levels = range(1, self._dim)
        self._S = np.array(
            [arrays.evaluate(arrays.dephasing_operator(self._dim, k)) for k in levels]
        )

    def bind(self, values: Values) -> NumericGenerator:
        integrals = TabulatedIntegrals(values)
        columns = self._formulas.bind(values, integrals)
        return NumericGenerator(
            self._dim,
            lambda times: self._table(*self._rates(columns(times))),
            landmarks=integrals.prepare,
            singularity=NOT_INVERTIBLE,
        )

    def pieces(self, values: Values, times: RealArray) -> tuple[ComplexArray, ...]:
        """At fixed correlations: the matrices φ, the joint state's coherences, and Δ^χ."""
        columns = self._formulas.bind(values)(times)
        both = np.split(columns[:, 0::4] * np.exp(columns[:, 2::4]), 2, axis=1)
        free, joint = map(self._hermitian, both)
        return free + np.eye(self._dim), joint, self._rates(columns)[1]

    def _rates(self, columns: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The matrices z = φ̇/φ and Δ^χ."""
        factor, slope, exponent, drift = (columns[:, k::4] for k in range(4))
        n = len(self._upper[0])
        with np.errstate(all="ignore"):
            z = slope[:, :n] / factor[:, :n] + drift[:, :n]
            if not self._fixed:
                return self._hermitian(z), np.zeros((1, 1, 1), complex)
            correction = (slope[:, n:] + factor[:, n:] * (drift[:, n:] - z)) * np.exp(
                exponent[:, n:]
            )
        return self._hermitian(z), self._hermitian(correction)

    def _hermitian(self, upper: ComplexArray) -> ComplexArray:
        matrices = np.zeros((len(upper), self._dim, self._dim), complex)
        matrices[:, self._upper[0], self._upper[1]] = upper
        return matrices + dagger(matrices)

    def _table(self, z: ComplexArray, correction: ComplexArray) -> Table:
        d, S = self._dim, np.einsum("aii->ai", self._S)
        with np.errstate(invalid="ignore"):  # at a pole
            if self._fixed:
                z, correction = (x.swapaxes(1, 2).reshape(-1, d * d, 1) for x in (z, correction))
                return from_superoperator(z * np.eye(d * d) + correction * np.eye(d).ravel())
            H = -z.imag.mean(axis=2)[:, :, None] * np.eye(d) + 0j
            return Table(H, S @ z @ S.T, self._S[None], d == 2)
