"""A qubit entangled with a second one, which in turn exchanges quanta with a mode."""

import numpy as np
import sympy as sp

import symqu as sq

g, mu, omega, omega_1, omega_2 = sp.symbols("g mu omega omega_1 omega_2", positive=True)
mode = sq.Mode(omega)
exchange = sq.tensor(sq.sigma_plus, mode.b) + sq.tensor(sq.sigma_minus, mode.b.dag())

model = sq.Model(
    H_S=omega_1 / 2 * sq.sigma_z,
    environment=[omega_2 / 2 * sq.sigma_z, mode],
    # The exchange counts as coupling here. sq.Environment(..., interaction=) puts it into H_E.
    coupling=[(g * sq.sigma_x, sq.sigma_z), (sp.eye(2), mu * exchange)],
    state=sq.tensor(sp.Matrix([1, 0, 0, 1]) / sp.sqrt(2), mode.fock(0)),
)
params = {"g": 1, "mu": 1, "omega": 1, "omega_1": 1, "omega_2": 1}
tlist = np.linspace(0, 0.7, 36)
observables = {"sigma_x": sq.sigma_x, "sigma_y": sq.sigma_y, "sigma_z": sq.sigma_z}
seed = 1
