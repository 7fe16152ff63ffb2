"""Random operators with no zero entry. QuTiP's own can be diagonal in a small space."""

import math

import numpy as np
import qutip as qt


def hermitian(dims, seed):
    size = math.prod(dims)
    X = np.random.default_rng(seed).normal(size=(size, size, 2)) @ [1, 1j]
    return qt.Qobj((X + X.conj().T) / (2 * size), dims=[dims, dims])
