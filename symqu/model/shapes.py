"""The shapes of correlation functions as numbers, once they have no symbols."""

from collections.abc import Callable

import numpy as np

from symqu.formulas.interpolation import Columns
from symqu.formulas.spectral import spectral_integral
from symqu.model.field import Shape, Transform
from symqu.operators import ComplexArray, RealArray


def transform(source: Transform, order: int, shift: float) -> Callable[[RealArray], ComplexArray]:
    integral = spectral_integral(source.weight, order, shift, {})
    return integral if source.sign > 0 else lambda times: integral(times).conj()


def present(shape: Shape) -> Columns:
    """The factor of a shape that depends on t alone."""
    nu, field = float(shape.nu), shape.at_t and transform(shape.at_t, 0, 0.0)
    return lambda times: (np.exp(1j * nu * times) * (field(times) if field else 1))[:, None]
