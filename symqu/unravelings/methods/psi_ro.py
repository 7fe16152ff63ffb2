"""Ψ-RO jumps: to the eigenstates of J[|ψ⟩⟨ψ|] + (|Φ⟩⟨ψ| + |ψ⟩⟨Φ|)/2, for any vector Φ(ψ, t).

Without the user's Φ, it is chosen so that jumps land on the states of a fixed basis.
"""

from functools import partial

import numpy as np

from symqu.errors import InputError
from symqu.operators import ComplexArray, RealArray, dagger
from symqu.propagation.generator import NumericGenerator, Table
from symqu.unravelings.method import Settings, no_obstacle
from symqu.unravelings.reverse_jumps.process import JumpProcess, transformed
from symqu.unravelings.reverse_jumps.rules import BASIS, CUSTOM
from symqu.unravelings.reverse_jumps.sampler import EnsembleSampler

NAME = "psi-ro"
obstacle = no_obstacle


def prepare(generator: NumericGenerator, times: RealArray, settings: Settings) -> EnsembleSampler:
    basis = None
    if settings.basis is not None:
        if settings.phi is not None:
            raise InputError("phi and basis both say where jumps land. Give only one of them.")
        basis = _orthonormal(settings.basis)
        generator = transformed(generator, partial(_rotated, basis), constant=True)
    rule = BASIS if settings.phi is None else CUSTOM
    process = JumpProcess(generator, float(times[-1]), rule, settings.phi)
    return EnsembleSampler(process, times, settings.tol, basis)


def _orthonormal(basis: ComplexArray) -> ComplexArray:
    defect = np.abs(dagger(basis) @ basis - np.eye(len(basis))).max()
    if not defect <= 1e-10:
        raise InputError(
            f"The columns of basis must be orthonormal, but their overlaps are off by "
            f"{defect:.3g}. Normalise them, with all their digits."
        )
    return basis


def _rotated(basis: ComplexArray, table: Table, _: RealArray) -> Table:
    back = dagger(basis)
    return Table(back @ table.H @ basis, table.K, back @ table.F @ basis, table.diagonal)
