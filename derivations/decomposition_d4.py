"""Four levels, maximally entangled with four others, as a sum of sixteen products."""

import sympy as sp

import symqu as sq

state = sum((sq.tensor(sq.ket(4, k), sq.ket(4, k)) for k in range(4)), sp.zeros(16, 1)) / 2
model = sq.Model(sp.zeros(4), sp.zeros(4), [], state)
terms = sq.decompose(model)

# The frame is scaled so that its dual is positive. That makes every ρ_α a state.
assert all(x.env_state.is_positive_semidefinite for x in terms)

# The signs in the sum amplify sampling noise by up to C. A SIC frame has a far lower one.
costs = {"C": terms.cost, "C_SIC": sq.decompose(model, frame="sic").cost}

print(sq.latex(terms, costs, standalone=True))
