"""Brute-force references on plain matrices. Nothing here calls symqu."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import quad_vec
from scipy.linalg import expm


def random_matrix(rng, rows, columns=None):
    return rng.normal(size=(rows, columns or rows, 2)) @ [1, 1j]


def random_hermitian(rng, dim):
    matrix = random_matrix(rng, dim)
    return (matrix + matrix.conj().T) / np.sqrt(8 * dim)


def random_state(rng, dim, rank=None):
    root = random_matrix(rng, dim, rank)
    return root @ root.conj().T / np.linalg.norm(root) ** 2


def lowering(cutoff):
    return np.diag(np.sqrt(np.arange(1, cutoff)), 1)


def trace_environment(joint, dim):
    rest = len(joint) // dim
    return np.einsum("iaja->ij", joint.reshape(dim, rest, dim, rest))


def trace_system(joint, dim):
    rest = len(joint) // dim
    return np.einsum("iaib->ab", joint.reshape(dim, rest, dim, rest))


@dataclass(frozen=True)
class Plain:
    """A finite model. `sq.Model(*plain.arguments)` is the same one."""

    H_S: np.ndarray
    H_E: np.ndarray
    coupling: list
    state: np.ndarray

    @property
    def arguments(self):
        return self.H_S, self.H_E, self.coupling, self.state

    @property
    def H(self):
        free = np.kron(self.H_S, np.eye(len(self.H_E))) + np.kron(np.eye(len(self.H_S)), self.H_E)
        return free + sum(np.kron(A, B) for A, B in self.coupling)

    def evolve(self, times):
        energies, V = np.linalg.eigh(self.H)
        steps = [(V * np.exp(-1j * energies * time)) @ V.conj().T for time in times]
        joint = [U @ self.state @ U.conj().T for U in steps]
        return np.array([trace_environment(rho, len(self.H_S)) for rho in joint])

    def reprepared(self, kraus):
        lifted = [np.kron(K, np.eye(len(self.H_E))) for K in kraus]
        state = sum(K @ self.state @ K.conj().T for K in lifted)
        return replace(self, state=state / np.trace(state))

    def conditional(self, P):
        state = trace_system(np.kron(P, np.eye(len(self.H_E))) @ self.state, len(self.H_S))
        return state / np.trace(state)

    def second_order(self, rho, X, time):
        """L[X] in the environmental state rho, from the double commutator by quadrature."""
        dim, free = len(self.H_S), replace(self, coupling=[]).H

        def H_I(at):
            U = expm(-1j * free * at)
            return U.conj().T @ (self.H - free) @ U

        def flow(H, Y):
            return -1j * (H @ Y - Y @ H)

        def integrand(earlier):
            first = flow(H_I(earlier), np.kron(X, rho))
            irrelevant = first - np.kron(trace_environment(first, dim), rho)
            return trace_environment(flow(now, irrelevant), dim)

        now = H_I(time)
        drive = trace_environment(flow(now, np.kron(X, rho)), dim)
        return drive + quad_vec(integrand, 0, time, epsabs=1e-12, quadrature="gk21")[0]


def random_model(seed, dim, size, g=0.2):
    """A mixed correlated state, and a coupling with a non-Hermitian pair in it."""
    rng = np.random.default_rng(seed)
    A, B = random_matrix(rng, dim) / dim, random_matrix(rng, size) / size
    pair = (g * random_hermitian(rng, dim), random_hermitian(rng, size))
    coupling = [(g * A, B), (g * A.conj().T, B.conj().T), pair]
    H_S, H_E = random_hermitian(rng, dim), random_hermitian(rng, size)
    return Plain(H_S, H_E, coupling, random_state(rng, dim * size, 2))
