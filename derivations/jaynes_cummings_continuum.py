"""A qubit entangled with an Ohmic continuum, which is empty or holds N quanta in each mode."""

import sympy as sp

import symqu as sq

g, N, omega_c, omega_0 = sp.symbols("g N omega_c omega_0", positive=True)
excited, ground = sq.ket(2, 0), sq.ket(2, 1)

# J(ω) = gω up to the cutoff. bath.b is the sum Σ g_k b_k over its modes.
bath = sq.Bath.ohmic(g, omega_c, shape="sharp")
coupling = [(sq.sigma_plus, bath.b), (sq.sigma_minus, bath.b.dag())]
state = (sq.tensor(ground, bath.fock(0)) + sq.tensor(excited, bath.fock(N))) / sp.sqrt(2)
model = sq.Model(omega_0 / 2 * sq.sigma_z, bath, coupling, state)

# The terms see a mean occupation of N/2, except for z, which sees N.
dynamics = sq.derive(model)
(down, _), (up, _) = dynamics["z"].generator.jumps
assert sp.simplify(up / down) == N / (N + 1)

print(dynamics.latex(standalone=True))
