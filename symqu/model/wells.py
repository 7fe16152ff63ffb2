"""How far from the vacuum the thermal state of some modes can lie.

A coupling digs wells into the energy of the modes' amplitudes. One that lies wholly beyond a Fock
cutoff leaves no trace on the levels below it, so it has to be found from the Hamiltonian.
"""

import numpy as np

from symqu.errors import InputError, warn
from symqu.model.hamiltonian import Hamiltonian
from symqu.operators import ComplexArray, RealArray, arrays
from symqu.tolerances import EMPTY

_RADII = np.append(0, np.geomspace(0.25, 1e10, 160))
_DIRECTIONS = 24  # per mode


def thermal_cutoff(hamiltonian: Hamiltonian, beta: float, most: float) -> int:
    """A cutoff that shows every well. `most` is the largest that can be afforded."""
    modes = hamiltonian.modes
    terms = [(arrays.evaluate(matrix), np.array(words)) for matrix, words in hamiltonian.joint()]
    frequencies = np.array([float(mode.frequency) for mode in modes])
    if all(words.sum() <= 1 for _, words in terms):
        if frequencies.min() <= 0:
            raise _unbounded()
        # Beyond an amplitude ‖F‖/ω the spring beats the force F, on every level.
        forces = sum(np.linalg.norm(matrix, 2) * words[:, 1] for matrix, words in terms)
        if (cutoff := _holding(np.max(forces / frequencies))) <= most:
            return cutoff
    cutoff = _holding(_outermost_well(terms, frequencies, beta))
    if len(modes) > 1 and cutoff <= most:
        warn(
            "This Gibbs state couples several modes strongly or nonlinearly. A search found no "
            "deeper minimum of the energy at large amplitudes, but cannot rule one out."
        )
    return cutoff


def _holding(amplitude: float) -> int:
    """The levels that a coherent state of this amplitude needs."""
    from scipy.special import pdtrc

    cutoff = int(amplitude**2)
    while cutoff < 1e6 and pdtrc(cutoff, amplitude**2) > EMPTY:
        cutoff += 1
    return cutoff + 1


def _outermost_well(
    terms: list[tuple[ComplexArray, np.ndarray]], frequencies: RealArray, beta: float
) -> float:
    """The largest amplitude at which the energy still falls outwards, and is thermally in reach."""
    rays = _rays(len(frequencies))
    energies = np.array([_energies(terms, frequencies, _RADII[:, None] * ray) for ray in rays])
    falls = np.diff(energies) < 0
    if falls[:, -1].any():
        raise _unbounded()
    above = energies[:, 1:] - energies.min() - np.abs(frequencies).sum()
    wells = falls & (beta * above < -np.log(EMPTY))
    return float((wells * _RADII[1:] * np.abs(rays).max(axis=1, keepdims=True)).max())


def _rays(modes: int) -> ComplexArray:
    """Each mode alone at every phase, and mixtures of several."""
    phases = np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)
    count = _DIRECTIONS * modes * (modes - 1)
    mixed = np.random.default_rng(0).normal(size=(count, modes, 2)) @ [1, 1j]
    return np.vstack([np.kron(phases[:, None], np.eye(modes)), mixed])


def _energies(
    terms: list[tuple[ComplexArray, np.ndarray]], frequencies: RealArray, alphas: ComplexArray
) -> RealArray:
    """The least energy with the modes in coherent states, rounded upwards."""
    matrices = np.array([matrix for matrix, _ in terms])
    factors = np.array([(alphas.conj() ** w[:, 0] * alphas ** w[:, 1]).prod(1) for _, w in terms])
    rounding = 1e-13 * np.abs(matrices).max(axis=(1, 2)) @ np.abs(factors)
    lowest = np.linalg.eigvalsh(np.tensordot(factors.T, matrices, 1))[:, 0]
    return lowest + np.abs(alphas) ** 2 @ frequencies + rounding


def _unbounded() -> InputError:
    return InputError(
        "This Hamiltonian has no Gibbs state: its energy falls without end as a mode fills. Give "
        "each mode a positive frequency and a stable potential, or give the mode as a matrix with "
        "the levels that you mean."
    )
