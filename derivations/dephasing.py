"""Exact equations for four levels that dephase, starting maximally entangled."""

import sympy as sp

import symqu as sq

g, Omega = sp.symbols("g Omega", positive=True)

# While the system is in level k, it couples the environment's levels k and k + 1.
ladder = Omega * sp.diag(1, 2, 3, 4)
hops = [g * (sq.ketbra(4, k, k + 1) + sq.ketbra(4, k + 1, k)) for k in range(3)]
coupling = [(sq.ketbra(4, k, k), hop) for k, hop in enumerate(hops)]
state = sp.eye(4).reshape(16, 1) / 2
model = sq.Model(ladder, ladder, coupling, state)

# Populations stay, and each term's map multiplies ρ_jk by φ_jk(t) = tr[e^{−iH_j t} ρ_α e^{iH_k t}].
dynamics = sq.derive(model, method="exact")
assert dynamics["1"].generator.decoherence.subs(sq.t, 0).applyfunc(sp.simplify) == sp.ones(4)

print(dynamics.latex(standalone=True, pages=8))  # in two pages it would be the general formula
