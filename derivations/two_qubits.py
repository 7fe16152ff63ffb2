"""A qubit entangled with a second one, which in turn exchanges quanta with a mode."""

import sympy as sp

import symqu as sq

g, mu, omega, omega_1, omega_2 = sp.symbols("g mu omega omega_1 omega_2", positive=True)
mode = sq.Mode(omega)
exchange = sq.tensor(sq.sigma_plus, mode.b) + sq.tensor(sq.sigma_minus, mode.b.dag())
bell = sp.Matrix([1, 0, 0, 1]) / sp.sqrt(2)

model = sq.Model(
    H_S=omega_1 / 2 * sq.sigma_z,
    environment=[omega_2 / 2 * sq.sigma_z, mode],
    coupling=[(g * sq.sigma_x, sq.sigma_z), (sp.eye(2), mu * exchange)],
    state=sq.tensor(bell, mode.fock(0)),
)
dynamics = sq.derive(model)

# Counted as coupling, the exchange reaches the system only beyond second order.
assert mu not in dynamics.parameters

# ρ_z is an eigenstate of the second qubit's σz, so that term feels a field and no noise.
assert dynamics["z"].generator.jumps == []

print(dynamics.latex(standalone=True))
