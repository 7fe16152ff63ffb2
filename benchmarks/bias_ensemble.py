"""The time-step bias of "nmqj", "ro" and "psi-ro", and what their trajectories cost.

Run from the checkout: python -m benchmarks.bias_ensemble
"""

import math
import time

import numpy as np

from symqu.trajectories.options import DEFAULT_NTRAJ
from tests.unravelings.reverse_jumps.bias import CLOSED, OPEN, counted_bias, walked_bias
from tests.unravelings.reverse_jumps.cases import METHODS, unravel


def default_run(method: str, case: tuple, ntraj: int) -> tuple[float, float, float]:
    """With default settings: tol, the largest standard error of an element, and the seconds."""
    generator, ket, end = case
    times, basis = np.linspace(0, end, 5), np.eye(len(ket))
    unravel(method, generator, ket, times, 2)  # compiles
    start = time.process_time()
    run = unravel(method, generator, ket, times, ntraj)
    seconds = time.process_time() - start
    stderr = max(run.stderr(np.outer(a, b)).max() for a in basis for b in basis)
    return run.accuracy, stderr, seconds


def main() -> None:
    print("| method | ensemble | 16 steps | 64 steps | order | default steps | standard error |")
    print("|---|---|---|---|---|---|---|")
    costs = []
    for kind, bias, cases in ("closed", counted_bias, CLOSED), ("open", walked_bias, OPEN):
        for method in METHODS:
            tol, stderr, seconds = default_run(method, cases[method], DEFAULT_NTRAJ)
            coarse, fine, default = bias(method, 16), bias(method, 64), bias(method, tol=tol)
            print(
                f"| `{method}` | {kind} | {coarse:.1e} | {fine:.1e} | "
                f"{math.log(coarse / fine, 4):.1f} | {default:.1e} | {stderr:.1e} |"
            )
            if not default < stderr / 10:
                raise SystemExit(f"The bias of {method} is not well under its standard error.")
            costs.append(f"{method}, {kind}, {DEFAULT_NTRAJ:.0e} trajectories: {seconds:.3f} s")
    for ntraj in 10**8, 10**12:
        seconds = default_run("nmqj", CLOSED["nmqj"], ntraj)[2]
        costs.append(f"nmqj, closed, {ntraj:.0e} trajectories: {seconds:.3f} s")
    print("", *costs, sep="\n")


if __name__ == "__main__":
    main()
