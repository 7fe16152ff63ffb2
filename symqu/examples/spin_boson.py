"""A qubit projected on |+⟩ out of a joint thermal state with a mode, and then dephasing. Exact."""

import numpy as np
import sympy as sp

import symqu as sq

beta, g, omega, omega_0 = sp.symbols("beta g omega omega_0", positive=True)
mode = sq.Mode(omega)

model = sq.Model(
    H_S=omega_0 / 2 * sq.sigma_z,
    environment=mode,
    coupling=[(g * sq.sigma_z, mode.b + mode.b.dag())],
    state=sq.gibbs(beta, prepare=[(sp.eye(2) + sq.sigma_x) / 2]),
)
derivation = "exact"
params = {"beta": 1.5, "g": 0.3, "omega": 0.8, "omega_0": 1}
tlist = np.linspace(0, 3.5, 71)
observables = {"sigma_x": sq.sigma_x, "sigma_y": sq.sigma_y}
seed = 1
