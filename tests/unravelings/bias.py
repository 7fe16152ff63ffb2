"""The mean of infinitely many trajectories, computed from the tables that the kernels use."""

from math import ceil

import numpy as np
import sympy as sp

import symqu as sq
from symqu.compiled.simd import WIDTH
from symqu.equations.binding import bind
from symqu.propagation.generator import NumericGenerator
from symqu.solvers.master_equation import evolve
from symqu.trajectories.options import Options
from symqu.unravelings.diffusion.sampler import DiffusionSampler, mean_states
from symqu.unravelings.method import Settings
from symqu.unravelings.pieces import Pieces, cut

t = sq.t


def driven_qubit(negative: bool = False) -> sq.Generator:
    rate = (sp.cos(t) + (0.5 if negative else 1.5)) / 2
    H = sq.sigma_z + 2 * sp.cos(2 * t) * sq.sigma_x
    return sq.Generator(H, [(rate, sq.sigma_minus), (0.1, sq.sigma_z)])


def qutrit(negative: bool = False) -> sq.Generator:
    """Operators that move, under a Kossakowski matrix that is not diagonal."""
    H = sp.Matrix([[1, sp.sin(t), 0], [sp.sin(t), 0, 0.5], [0, 0.5, -1]])
    lower = sp.Matrix([[0, sp.cos(t), 0], [0, 0, 1], [0, 0, 0]]) + sp.sin(t) * sq.ketbra(3, 0, 2)
    cross = (0.45 if negative else 0.3) * sp.exp(sp.I * t)
    K = [[0.6, cross], [sp.conjugate(cross), 0.2]]
    return sq.Generator(H, kossakowski=K, basis=[lower, sp.diag(1, 0, -1)])


def numeric(equation: sq.Dynamics) -> NumericGenerator:
    return bind(equation, [0], None, "schrodinger").terms[0].generator


def default_tolerance(ntraj: int) -> float:
    return Options("mcwf", ntraj, None, None, 0, False, True).branch_tolerance(1, None)


def exact_mean(
    method: str, generator: NumericGenerator, times: np.ndarray, tol: float, states: np.ndarray
) -> tuple[np.ndarray, int]:
    """The mean from each of up to WIDTH states, shape (times, states, d, d), and the steps."""
    positive = method in ("mcwf", "qsd")
    if method in ("mcwf", "signed"):
        pieces = cut(generator, times, tol, positive)
        return _over_pieces(pieces, times, states), len(pieces.edges) - 1
    sampler = DiffusionSampler(generator, times, Settings(tol), positive)
    block = np.resize(states, (WIDTH, *states.shape[1:]))
    return mean_states(sampler.scheme, block)[:, : len(states)], sampler.steps


def _over_pieces(pieces: Pieces, times: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The jump methods sample the equation of their pieces exactly. Solve it by Taylor series."""
    at_edges = [states]
    for k, h in enumerate(np.diff(pieces.edges)):
        H, rates, L = (array[k % len(array)] for array in pieces[1:])
        adjoint = rates[:, None, None] * L.conj().swapaxes(1, 2)
        drift = -1j * H - 0.5 * (adjoint @ L).sum(axis=0)
        speed = 2 * np.linalg.norm(drift, 1) + np.linalg.norm(np.abs(adjoint @ L).sum(axis=0), 1)
        parts = ceil(h * speed / 2) or 1
        for _ in range(parts):
            term = states
            for order in range(1, 22):
                jumps = (L[:, None] @ term @ adjoint[:, None]).sum(axis=0)
                term = (drift @ term + term @ drift.conj().T + jumps) * (h / parts / order)
                states = states + term
        at_edges.append(states)
    return np.array(at_edges)[np.searchsorted(pieces.edges, times)]


def pure_states(d: int) -> np.ndarray:
    """Random states, but for the second and third: the first and the last of the basis."""
    kets = np.random.default_rng(0).normal(size=(WIDTH, d, 2)) @ [1, 1j]
    kets[1:3] = np.eye(d)[[0, -1]]
    kets /= np.linalg.norm(kets, axis=1, keepdims=True)
    return kets[:, :, None] * kets[:, None].conj()


class Study:
    """The bias of an element of the state: the largest over times and initial states."""

    def __init__(self, equation: sq.Dynamics, times: np.ndarray, count: int = WIDTH) -> None:
        self.generator, self.times = numeric(equation), np.asarray(times, float)
        self.states = pure_states(self.generator.dim)[:count]
        exact = [evolve(self.generator, state, self.times)[0] for state in self.states]
        self.exact = np.stack(exact, axis=1)

    def bias(self, method: str, tol: float) -> tuple[float, int]:
        """And the number of steps."""
        mean, steps = exact_mean(method, self.generator, self.times, tol, self.states)
        return float(np.abs(mean - self.exact).max()), steps

    def order(self, method: str, coarse: float = 1e-4, fine: float = 1e-6) -> float:
        (a, few), (b, many) = self.bias(method, coarse), self.bias(method, fine)
        return float(np.log(a / b) / np.log(many / few))
