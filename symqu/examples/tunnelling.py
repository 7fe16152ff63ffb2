"""A biased qubit that tunnels, projected on |e⟩ out of its joint thermal state with a bath."""

import numpy as np
import sympy as sp

import symqu as sq

beta, Delta, epsilon, gamma, energy = sp.symbols("beta Delta epsilon gamma lambda", positive=True)
bath = sq.Bath.drude_lorentz(energy, gamma)

model = sq.Model(
    H_S=Delta / 2 * sq.sigma_x + epsilon / 2 * sq.sigma_z,
    environment=bath,
    coupling=[(sq.sigma_z, bath.b + bath.b.dag())],
    state=sq.gibbs(beta, prepare=[sq.ketbra(2, 0, 0)]),
)
params = {"Delta": 1, "epsilon": 0.5, "lambda": 0.1, "gamma": 1, "beta": 1}
tlist = np.linspace(0, 10, 101)
observables = {"sigma_x": sq.sigma_x, "sigma_y": sq.sigma_y, "sigma_z": sq.sigma_z}
seed = 1
