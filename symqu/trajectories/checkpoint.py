"""The file in which a long run keeps its finished batches."""

import hashlib
import os
import time
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from symqu._version import __version__
from symqu.errors import InputError, warn
from symqu.numeric.problem import Problem
from symqu.operators import ComplexArray
from symqu.results import files
from symqu.results.record import Record
from symqu.results.storage import FilePath, as_path
from symqu.trajectories.method import Settings
from symqu.trajectories.options import Options

_INTERVAL = 1.0  # seconds between writes, at least


@dataclass
class Position:
    """How far a run has come. With the seed, this fixes every job that is still to do."""

    stages: list[list[int]] = field(default_factory=list)  # trajectories of each stratum
    slots: list[int] = field(default_factory=list)
    done: int = 0  # jobs of the last stage
    pilot: bool = False  # the only stage is the pilot
    setback: str | None = None  # how a method that "auto" had picked failed


class Checkpoint:
    def __init__(self, path: FilePath, identity: dict[str, Any], seed: int | None) -> None:
        self._path, self._identity = as_path(path), identity
        self._due = time.monotonic() + _INTERVAL
        self.record: Record | None = None
        self.position = Position()
        self._warned = False
        if self._path.exists():
            self._resume(seed)
        elif not os.access(self._path.parent, os.W_OK):
            raise InputError(
                f"Cannot write the checkpoint {path}: its folder is missing or read-only."
            )

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def write(self, record: Record, position: Position, rotations: ComplexArray | None) -> None:
        start = time.monotonic()
        progress = {"identity": self._identity, "position": asdict(position)}
        try:
            files.write(files.Contents(record, progress, rotations), self._path)
        except InputError as error:  # a full disk must not cost the trajectories in memory
            if not self._warned:
                warn(f"{error} The run goes on, but its checkpoint is behind.")
            self._warned = True
        # Large sums are written less often, so that writing takes a twentieth of the time at most.
        self._due = time.monotonic() + max(_INTERVAL, 20 * (time.monotonic() - start))

    def _resume(self, seed: int | None) -> None:
        record, progress, _ = files.read(self._path)
        advice = "Give another file name, or delete that file to start afresh."
        if progress is None:
            raise InputError(f"{self._path} is a saved result, not a checkpoint. {advice}")
        theirs = progress["identity"] | {"seed": record.seeds[0]}
        for name, ours in (self._identity | ({} if seed is None else {"seed": seed})).items():
            if theirs.get(name) != ours:
                values = "" if " " in name else f" ({theirs.get(name)!r} there, {ours!r} here)"
                raise InputError(
                    f"The checkpoint {self._path} is of another run: it differs in {name}{values}. "
                    + advice
                )
        self.record, self.position = record, Position(**progress["position"])


def identity(
    problem: Problem, options: Options, settings: Settings, observables: ComplexArray | None
) -> dict[str, Any]:
    """What has to be equal for a run to go on from a checkpoint."""
    probes: list[Any] = [settings.basis]
    times = problem.times[-1] * np.array([0.127, 0.382, 0.618, 0.931])
    if settings.C is not None:
        probes.append(settings.C(times))
    if settings.phi is not None:
        ket = np.exp((0.3 + 1j) * np.arange(problem.dim) / problem.dim)
        probes += [settings.phi(ket / np.linalg.norm(ket), float(t)) for t in times]
    return {
        "version": __version__,
        "its equations, parameters, times or picture": problem.fingerprint(),
        "its e_ops": _digest([observables]),
        "its C, phi or basis": _digest(probes),
        **asdict(options),
    }


def _digest(arrays: list[Any]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        if array is not None:
            values = np.asarray(array, complex)
            size = float(np.abs(values).max()) or 1.0
            digest.update(f"{size:.9e}".encode() + ((values / size).round(9) + 0j).tobytes())
    return digest.hexdigest()[:32]
