"""A molecule in a solvent: its absorption and emission lines, and the dipole after a pulse."""

import numpy as np
import sympy as sp

import symqu as sq

beta, gap, gamma, energy = sp.symbols("beta E gamma lambda", positive=True)
solvent = sq.Bath.drude_lorentz(energy, gamma)
excited, ground = sq.ketbra(2, 0, 0), sq.ketbra(2, 1, 1)


def molecule(preparation: sp.MatrixBase) -> sq.Model:
    coupling = [(excited, solvent.b + solvent.b.dag())]
    return sq.Model(gap * excited, solvent, coupling, sq.gibbs(beta, prepare=[preparation]))


def lines(frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Absorption and emission. Each starts with the solvent settled round its own level."""
    up, down = sq.sigma_plus, sq.sigma_minus
    absorbing, emitting = (sq.derive(molecule(level), "exact") for level in (ground, excited))
    return (
        sq.spectrum(absorbing, down, up, -frequencies, params=params),
        sq.spectrum(emitting, up, down, frequencies, params=params),
    )


# A π/2 pulse on the settled excited state leaves a dipole, which rings at the emission frequency.
model = molecule((excited + sq.sigma_minus) / sp.sqrt(2))
derivation = "exact"
params = {"E": 40, "lambda": 2, "gamma": 0.25, "beta": 1}
tlist = np.linspace(0, 1.5, 151)
observables = {"sigma_x": sq.sigma_x}
seed = 1
