"""A qubit that decays into a Lorentzian vacuum, to fourth order: on resonance, then detuned."""

import sympy as sp

import symqu as sq

gamma, width, omega_0, omega_c = sp.symbols("gamma lambda omega_0 omega_c", positive=True)


def damped(centre):
    bath = sq.Bath.lorentzian(gamma, centre, width, extended=True)
    coupling = [(sq.sigma_plus, bath.b), (sq.sigma_minus, bath.b.dag())]
    state = sq.tensor(sq.ket(2, 0), bath.fock(0))
    return sq.derive(sq.Model(omega_0 / 2 * sq.sigma_z, bath, coupling, state), order=4)


# On resonance there is one rate and no Lamb shift. Its second summand is of fourth order.
resonant = damped(omega_0)
((rate, operator),) = resonant.generators[0].jumps
x = width * sq.t
assert rate == gamma * (1 - sp.exp(-x)) + gamma**2 / width * (sp.sinh(x) - x) * sp.exp(-x)

print(sq.latex(resonant, damped(omega_c), standalone=True))
