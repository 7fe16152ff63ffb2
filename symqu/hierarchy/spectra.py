"""A spectral density as masses at frequencies, and the Laplace transform of its correlation."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from symqu.formulas.spectral import frequency_panels
from symqu.formulas.spectral_panels import POINTS, TO_SERIES, WEIGHTS
from symqu.model.field import Weight
from symqu.operators import ComplexArray, RealArray


@dataclass(frozen=True)
class Spectrum:
    """W(ω) as polynomials on panels, which may overlap and then add up."""

    centres: RealArray
    halves: RealArray  # half of each width; negative where a panel runs downwards
    values: RealArray  # at the Gauss points, (panels, points)

    @classmethod
    def of(cls, parts: Iterable[tuple[float, Weight]], horizon: float) -> "Spectrum":
        """Σ factor · weight, as far as times up to `horizon` can tell."""
        found = [(np.zeros(0), np.zeros(0), np.zeros((0, len(POINTS))))]
        for factor, weight in sorted(parts, key=str):
            for side, panels in frequency_panels(weight, {}, horizon) if factor else ():
                half = (panels.right - panels.left) / 2
                found.append((side * (panels.left + half), side * half, factor * panels.values))
        return cls(*map(np.concatenate, zip(*found, strict=True)))

    @property
    def frequencies(self) -> RealArray:
        return (self.centres[:, None] + self.halves[:, None] * POINTS).ravel()

    @property
    def masses(self) -> RealArray:
        return (self.values * np.abs(self.halves)[:, None] * WEIGHTS).ravel()

    @property
    def edges(self) -> RealArray:
        return np.append(self.centres - self.halves, self.centres + self.halves)

    def laplace(self, z: ComplexArray, factors: RealArray | None = None) -> ComplexArray:
        """∫ W(ω) f(ω)/(z + iω) dω, for each column f of `factors` at the `frequencies`."""
        chunks = np.array_split(z, len(z) * self.values.size // 500_000 + 1)
        if factors is None:
            return np.concatenate([self.kernel(chunk).sum(axis=1) for chunk in chunks])
        return np.concatenate([self.kernel(chunk) @ factors for chunk in chunks])

    def kernel(self, z: ComplexArray) -> ComplexArray:
        """The share of each frequency in the transform, shape (z, frequencies)."""
        zeta = (1j * z[:, None] - self.centres) / self.halves
        rule = WEIGHTS / (zeta[:, :, None] - POINTS)
        # Close to a panel Gauss's rule fails, by an amount that is known for a polynomial.
        near = np.abs(zeta - 1) + np.abs(zeta + 1) < 2.3
        close = zeta[near]
        missed = np.log((close + 1) / (close - 1)) - rule[near].sum(axis=1)
        rule[near] += missed[:, None] * (legendre.legvander(close, len(POINTS) - 1) @ TO_SERIES.T)
        rule *= 1j * np.sign(self.halves)[:, None] * self.values
        return rule.reshape(len(z), self.values.size)
