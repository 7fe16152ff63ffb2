"""A qubit entangled with an Ohmic continuum, which is empty or holds N quanta in each mode."""

import numpy as np
import sympy as sp

import symqu as sq

g, N, omega_c, omega_0 = sp.symbols("g N omega_c omega_0", positive=True)
bath = sq.Bath.ohmic(g, omega_c, shape="sharp")
excited, ground = sq.ket(2, 0), sq.ket(2, 1)

model = sq.Model(
    H_S=omega_0 / 2 * sq.sigma_z,
    environment=bath,
    coupling=[(sq.sigma_plus, bath.b), (sq.sigma_minus, bath.b.dag())],
    state=(sq.tensor(ground, bath.fock(0)) + sq.tensor(excited, bath.fock(N))) / sp.sqrt(2),
)
params = {"g": 0.05, "N": 10, "omega_c": 1, "omega_0": 0}
tlist = np.linspace(0, 10, 101)
observables = {"sigma_x": sq.sigma_x, "sigma_y": sq.sigma_y, "sigma_z": sq.sigma_z}
seed = 1
