"""A qubit is projected on |+⟩ out of equilibrium with its environment, and dephases. Exact."""

import sympy as sp

import symqu as sq

beta, g, omega, omega_0, omega_c = sp.symbols("beta g omega omega_0 omega_c", positive=True)
plus = (sp.eye(2) + sq.sigma_x) / 2


def prepared(field, strength):
    coupling = [(strength * sq.sigma_z, field.b + field.b.dag())]
    return sq.Model(omega_0 / 2 * sq.sigma_z, field, coupling, sq.gibbs(beta, prepare=[plus]))


# The projection leaves a product state, but the environment remembers the qubit: it is a mixture
# of two displaced thermal states, which turns the coherence as well as shrinking it.
one_mode = sq.derive(prepared(sq.Mode(omega), g), method="exact")
assert len(one_mode.generators) == 1

# In a continuum, the thermal part of the decay has no closed form, and stays an integral.
continuum = sq.derive(prepared(sq.Bath.ohmic(g, omega_c), 1), method="exact")

print(sq.latex(one_mode, continuum, standalone=True))
