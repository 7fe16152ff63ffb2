"""T₁ and T₂ of a biased qubit in an Ohmic bath, from the Lindblad limit of second order."""

import sympy as sp

import symqu as sq

Delta, epsilon, g, omega_c, T = sp.symbols("Delta epsilon g omega_c T", positive=True)
bath = sq.Bath.ohmic(g, omega_c)
model = sq.Model(
    H_S=(epsilon * sq.sigma_z + Delta * sq.sigma_x) / 2,
    environment=bath,
    coupling=[(sq.sigma_z, bath.b + bath.b.dag())],
    state=sq.tensor(sq.ketbra(2, 0, 0), bath.thermal(T=T)),
)

# The part of σz across H_S exchanges energy with the bath, and the part along it only dephases.
print(sq.latex(sq.derive(model, "lindblad"), standalone=True))
