"""A qubit entangled with a mode that holds n₀ or n₁ quanta, to second order in their coupling."""

import sympy as sp

import symqu as sq

g, omega, omega_0 = sp.symbols("g omega omega_0", positive=True)
n_0, n_1 = sp.symbols("n_0 n_1", integer=True, nonnegative=True)
mode = sq.Mode(omega)
excited, ground = sq.ket(2, 0), sq.ket(2, 1)


def entangled(with_ground, with_excited):
    state = sq.tensor(ground, mode.fock(with_ground)) + sq.tensor(excited, mode.fock(with_excited))
    coupling = [(g * sq.sigma_plus, mode.b), (g * sq.sigma_minus, mode.b.dag())]
    return sq.Model(omega_0 / 2 * sq.sigma_z, mode, coupling, state / sp.sqrt(2))


# Far apart, the two Fock states give the mode no phase, and three terms share a generator.
far = sq.derive(entangled(n_0, n_1))
assert far["0"].generator is far["x"].generator is far["y"].generator

# One quantum apart, ⟨b⟩ does not vanish in ρ_x and ρ_y. It drives the qubit at first order.
near = sq.derive(entangled(1, 0))
assert near["x"].expansion.means[0] == sp.exp(-sp.I * omega * sq.t) / 2

print(sq.latex(far, near, standalone=True))
