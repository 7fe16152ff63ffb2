"""One exact equation in place of four: the correlations χ are held fixed, and only ρ_S varies."""

import sympy as sp

import symqu as sq

g, omega = sp.symbols("g omega", positive=True)
c = sp.Rational(1, 2)

# Two qubits with mixed marginals and a correlation that the coupling turns into coherence.
chi = c * sq.tensor(sq.sigma_x, sq.sigma_z) / 4
state = sq.tensor(sp.eye(2) / 2, sp.eye(2) / 2) + chi
model = sq.Model(omega / 2 * sq.sigma_z, sp.zeros(2), [(g * sq.sigma_z, sq.sigma_z)], state)
assert model.correlations == chi

# ρ_S(t) = Φ[ρ_S] + I^χ(t), so the generator of Φ gains the term Δ^χ(t) tr ρ.
dynamics = sq.derive(model, method="fixed-correlations")
(generator,) = dynamics.generators
correction = sp.simplify(generator.correction)

# The equation holds only for those ρ_S that keep ρ_S ⊗ ρ_E + χ positive.
assert sq.is_compatible(model, (sp.eye(2) + sq.sigma_x / 4) / 2)
assert not sq.is_compatible(model, sq.ket(2, 0))

print(sq.latex(dynamics, {"Delta_chi": correction}, standalone=True))
