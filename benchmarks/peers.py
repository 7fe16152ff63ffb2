"""Workloads A to D beside QuTiP and dynamiqs: python -m benchmarks.peers [A B C D]"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks import bias, harness, with_symqu
from benchmarks.configurations import FASTEST, Configuration
from benchmarks.harness import duration
from benchmarks.workloads import MAX_BIAS, NTRAJ, TIMES, WORKLOADS, Workload

TARGETS = {"A": (300, 1000), "B": (60, 200), "C": (200, 1000), "D": (30, 100)}
_SIGMAS = 5.0  # there are up to 202 comparisons for each solver


class Timing(NamedTuple):
    seconds: float  # for NTRAJ trajectories
    compiling: float
    ntraj: int  # in one timed run
    sigmas: float


def _agreement(name: str, difference: np.ndarray, errors: np.ndarray) -> float:
    """The largest deviation beyond the allowed bias, in standard errors."""
    sigmas = float((np.maximum(np.abs(difference) - MAX_BIAS, 0) / (errors + 1e-300)).max())
    harness.require(sigmas < _SIGMAS, f"{name} is off by {sigmas:.1f} standard errors")
    return sigmas


def time_symqu(workload: Workload) -> tuple[Timing, np.ndarray, np.ndarray]:
    """Also the means and their standard errors."""
    with_symqu.unravel(workload, with_symqu.dynamics(workload), 100)  # loads the kernels
    equation = with_symqu.dynamics(workload)
    first, run = harness.timed(lambda: with_symqu.unravel(workload, equation))
    seconds = harness.best(lambda: with_symqu.unravel(workload, equation), 9)
    means = np.array([run.expect(op) for op in workload.observables])
    errors = np.array([run.stderr(op) for op in workload.observables])
    sigmas = _agreement(f"symqu on {workload.name}", means - with_symqu.solution(workload), errors)
    return Timing(seconds, max(first - seconds, 0), NTRAJ, sigmas), means, errors


def time_peer(workload: Workload, peer: Configuration, ours: np.ndarray, errors: np.ndarray):
    solver = peer.solver(workload)
    runs = [harness.timed(lambda seed=seed: solver(peer.ntraj, seed)) for seed in range(4)]
    seconds = min(time for time, _ in runs[1:])
    means, theirs = np.mean([result for _, result in runs], axis=0)
    # A small sample that has seen few jumps underrates its error. Ours, scaled to it, does not.
    theirs = np.maximum(theirs, errors * np.sqrt(NTRAJ / peer.ntraj)) / np.sqrt(len(runs))
    name = f"{peer.package} on {workload.name}"
    sigmas = _agreement(name, means - ours, np.hypot(errors, theirs))
    return Timing(seconds * NTRAJ / peer.ntraj, max(runs[0][0] - seconds, 0), peer.ntraj, sigmas)


def step_bias(workload: Workload) -> float:
    """Of the elements of the state and of the observables, without sampling."""
    generator = bias.numeric(with_symqu.dynamics(workload))
    start, tol = np.outer(workload.ket, workload.ket) + 0j, bias.default_tolerance(NTRAJ)
    mean = bias.exact_mean(workload.method, generator, TIMES, tol, start[None])[0][:, 0]
    error = mean - with_symqu.states(workload)
    observed = np.einsum("kij,tji->kt", workload.observables, error)
    largest = float(max(np.abs(error).max(), np.abs(observed).max()))
    harness.require(largest < MAX_BIAS, f"symqu has the bias {largest:.1e} on {workload.name}")
    return largest


def _rows(names: list[str], details: list[list[object]]) -> Iterator[list[object]]:
    for workload in map(WORKLOADS.__getitem__, names):
        ours, means, errors = time_symqu(workload)
        details.append([workload.name, "symqu", f'`method="{workload.method}"`', *_detail(ours)])
        peers = {}
        for peer in FASTEST[workload.name]:
            timing = time_peer(workload, peer, means, errors)
            peers[peer.package] = timing.seconds
            details.append([workload.name, peer.package, peer, *_detail(timing)])
        ratio, (required, aim) = min(peers.values()) / ours.seconds, TARGETS[workload.name]
        yield [
            f"{workload.name}. {workload.title}",
            duration(ours.seconds),
            *(duration(peers[name]) if name in peers else "–" for name in ("QuTiP", "dynamiqs")),
            f"**{ratio:.0f}×**{harness.missed(ratio >= required)}",
            f"{required}× / {aim}×",
            f"{step_bias(workload):.0e}",
        ]


def _detail(timing: Timing) -> list[object]:
    return [timing.ntraj, duration(timing.compiling), f"{timing.sigmas:.1f}"]


def main() -> None:
    harness.one_core()
    print(harness.machine("qutip", "dynamiqs", "jax"), end="\n\n")
    details: list[list[object]] = []
    harness.table(
        ["workload", "symqu", "QuTiP", "dynamiqs", "speed-up", "required / aim", "symqu's bias"],
        _rows(sys.argv[1:] or list(WORKLOADS), details),
    )
    harness.table(
        ["", "solver", "configuration", "trajectories timed", "first call adds", "deviation / σ"],
        details,
    )


if __name__ == "__main__":
    main()
