"""The one rule by which correlation functions are integrated over the past."""

from functools import lru_cache

import sympy as sp

from symqu.errors import NoClosedFormError
from symqu.model.field import Lines, Shape, Transform
from symqu.operators.scalars import t, tau
from symqu.operators.spectrum import frequency
from symqu.symbolic.spectral import transform
from symqu.symbolic.waves import Waves, angle, integrated_phase


@lru_cache(maxsize=1 << 14)
def memory(shape: Shape, omega: sp.Expr, start: sp.Expr = sp.S.Zero) -> Waves:
    """∫ shape(t, τ) e^{iωτ} dτ, from `start` to t."""
    y = frequency(shape.nu_tau + omega)
    if shape.between is not None:
        past = Waves.phase(y) * _waves(shape.between, 1, shape.between.sign * y, t - start)
    elif shape.at_tau is None:
        past = integrated_phase(y, start)
    elif start == 0:
        past = _waves(shape.at_tau, 1, -shape.at_tau.sign * y)
    else:
        raise NoClosedFormError("a displaced bath has no formula after a pulse")
    return present(shape) * past


def present(shape: Shape) -> Waves:
    """The factor of a shape that depends on t alone."""
    phase = Waves.phase(shape.nu)
    return phase if shape.at_t is None else phase * _waves(shape.at_t, 0, sp.S.Zero)


def _waves(source: Transform, order: int, shift: sp.Expr, time: sp.Expr = t) -> Waves:
    real, imag = transform(source.weight, order, frequency(shift), time)
    return Waves.from_parts(real, source.sign * imag)


def two_time_expression(lines: Lines) -> sp.Expr:
    """A correlation function, in t and τ."""
    terms = []
    for shape, amplitude in lines.items():
        if shape.nu + shape.nu_tau == 0:
            phase = angle(shape.nu, t - tau)
        else:
            phase = angle(shape.nu) + angle(shape.nu_tau, tau)
        term = sp.factor_terms(amplitude) * sp.exp(sp.I * phase)
        for source, time in zip(shape[2:], (t, tau, t - tau), strict=True):
            if source is not None:
                real, imag = transform(source.weight, 0, sp.S.Zero, time)
                term *= real + sp.I * source.sign * imag
        terms.append(term)
    return sp.Add(*terms)
