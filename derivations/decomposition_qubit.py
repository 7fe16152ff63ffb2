"""A qubit, entangled with a second one to any degree, as a sum of four products."""

import sympy as sp

import symqu as sq

theta = sp.Symbol("theta", real=True)
up, down = sq.ket(2, 0), sq.ket(2, 1)
state = sp.cos(theta) * sq.tensor(up, up) + sp.sin(theta) * sq.tensor(down, down)

# A decomposition needs only the state, so the Hamiltonian can stay empty.
model = sq.Model(sp.zeros(2), sp.zeros(2), [], state)
terms = sq.decompose(model)

# The terms add up to the state.
total = sum((x.weight * sq.tensor(x.Q, x.env_state) for x in terms), sp.zeros(4))
assert sp.simplify(total - state * state.H).is_zero_matrix

# Each Q is a difference of two states, and trajectories can start from those.
for x in terms:
    assert sp.simplify(x.mu_plus * x.Sigma_plus - x.mu_minus * x.Sigma_minus - x.Q).is_zero_matrix

print(sq.latex(terms, standalone=True))
