"""Four levels that dephase, maximally entangled with four levels of environment. Exact."""

import numpy as np
import sympy as sp

import symqu as sq

g, Omega = sp.symbols("g Omega", positive=True)
ladder = Omega * sp.diag(1, 2, 3, 4)

model = sq.Model(
    H_S=ladder,
    environment=ladder,
    coupling=[
        (sq.ketbra(4, k, k), g * (sq.ketbra(4, k, k + 1) + sq.ketbra(4, k + 1, k)))
        for k in range(3)
    ],
    state=sp.eye(4).reshape(16, 1) / 2,
)
derivation = "exact"
params = {"g": 0.5, "Omega": 1}
tlist = np.linspace(0, 1.5, 31)
observables = {
    "Re rho_01": (sq.ketbra(4, 1, 0) + sq.ketbra(4, 0, 1)) / 2,
    "Im rho_01": (sq.ketbra(4, 1, 0) - sq.ketbra(4, 0, 1)) / (2 * sp.I),
}
seed = 1
