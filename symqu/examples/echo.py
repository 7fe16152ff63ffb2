"""A qubit dephases in a slow, warm bath, and a π pulse brings its coherence back."""

import numpy as np
import sympy as sp

import symqu as sq

T, g, omega_0, omega_c, t_p = sp.symbols("T g omega_0 omega_c t_p", positive=True)
bath = sq.Bath.ohmic(g, omega_c)

model = sq.Model(
    H_S=omega_0 / 2 * sq.sigma_z + sp.pi / 2 * sp.DiracDelta(sq.t - t_p) * sq.sigma_x,
    environment=bath,
    coupling=[(sq.sigma_z, bath.b + bath.b.dag())],
    state=sq.tensor((sp.eye(2) + sq.sigma_x) / 2, bath.thermal(T=T)),
)
params = {"T": 3, "g": 0.25, "omega_0": 1, "omega_c": 0.1, "t_p": 2}
tlist = np.linspace(0, 6, 61)
observables = {"sigma_x": sq.sigma_x, "sigma_y": sq.sigma_y}
seed = 1
