"""How the peers are set up, and why: python -m benchmarks.configurations

That prints the bias of the fixed-step methods, and the times of the settings that lost.
"""

import importlib
from dataclasses import dataclass, replace
from typing import Any

from benchmarks.workloads import NTRAJ, Solver, Workload


@dataclass(frozen=True)
class Configuration:
    package: str
    ntraj: int  # in one timed run
    options: dict[str, Any]

    def solver(self, workload: Workload) -> Solver:
        module = importlib.import_module(f"benchmarks.with_{self.package.lower()}")
        return module.solver(workload, **self.options)

    def but(self, **changes: Any) -> "Configuration":
        return replace(self, options=self.options | changes)

    def __str__(self) -> str:
        named = (f"{name} {value}" for name, value in self.options.items() if name != "method")
        return ", ".join([self.options["method"], *named])


def _qutip(ntraj: int, method: str, **options: Any) -> Configuration:
    return Configuration("QuTiP", ntraj, {"method": method, **options})


def _dynamiqs(ntraj: int, method: str, **options: Any) -> Configuration:
    return Configuration("dynamiqs", ntraj, {"method": method, "layout": "dia", **options})


# A fixed step has to divide the output interval, 0.1. Each is the longest whose bias is under 1e-3.
FASTEST = {
    "A": [_qutip(1000, "tsit5", layout="Dense", rtol=1e-3), _dynamiqs(NTRAJ, "EulerJump", dt=0.02)],
    "B": [
        _qutip(100, "platen", layout="Dense", dt=0.1),
        _dynamiqs(NTRAJ, "Rouchon1", dt=0.0125),
    ],
    "C": [_qutip(1000, "tsit5", layout="Dense", rtol=1e-3)],
    "D": [_qutip(300, "tsit5", layout="Dia", rtol=1e-4), _dynamiqs(100, "Event", dt=0.1)],
}
