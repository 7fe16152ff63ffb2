"""A qubit, maximally entangled with the cavity mode that it exchanges quanta with."""

import numpy as np
import sympy as sp

import symqu as sq

g, omega, omega_0 = sp.symbols("g omega omega_0", positive=True)
mode = sq.Mode(omega)
excited, ground = sq.ket(2, 0), sq.ket(2, 1)

model = sq.Model(
    H_S=omega_0 / 2 * sq.sigma_z,
    environment=mode,
    coupling=[(g * sq.sigma_plus, mode.b), (g * sq.sigma_minus, mode.b.dag())],
    state=(sq.tensor(ground, mode.fock(1)) + sq.tensor(excited, mode.fock(0))) / sp.sqrt(2),
)
params = {"g": 0.1, "omega": 0.1, "omega_0": 1}
tlist = np.linspace(0, 10, 101)
observables = {"sigma_x": sq.sigma_x, "sigma_y": sq.sigma_y, "sigma_z": sq.sigma_z}
seed = 1
