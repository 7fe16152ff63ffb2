"""Result files: NumPy .npz archives of plain arrays and one JSON header, never a pickle.

The format is a promise. Whatever changes its meaning needs a new number, and the old reader stays.
"""

import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, NamedTuple

import numpy as np

from symqu._version import __version__
from symqu.errors import InputError
from symqu.operators import ComplexArray
from symqu.results.record import Choice, Record, Repreparation, Stratum, Trajectory

FORMAT = 1
FilePath = str | os.PathLike[str]

_KIND = "symqu result"
_STRATUM_FACTS = ("bias", "exact", "group", "first_reverse_jump", "distinct_states")
_STRATUM_ARRAYS = ("counts", "sums", "ket", "jumped", "weights")
_PATH_ARRAYS = ("kets", "bras", "weights", "jump_times", "jump_channels")
# All that zipfile, NumPy and json are seen to raise on damaged bytes or missing parts.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, TokenError, SyntaxError),
    *(LookupError, ValueError, TypeError, AttributeError),
)


class Contents(NamedTuple):
    record: Record
    # A checkpoint also says how far its run has come. Its sums stay as they were added up, in the
    # picture of the generators, with the rotations that a reader has to apply beside them.
    progress: dict[str, Any] | None = None
    rotations: ComplexArray | None = None


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A file name must be text or a Path, not {path!r}.")
    return Path(path).expanduser()


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    target = Path(os.path.realpath(as_path(path)))
    draft = target.parent / f".{secrets.token_hex(6)}.part"
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        if draft.exists():
            draft.unlink()


def write(contents: Contents, path: FilePath) -> None:
    record = contents.record
    header = {
        "kind": _KIND,
        "format": FORMAT,
        "version": __version__,
        "dim": record.dim,
        "method": record.method,
        "params": {name: _number(value) for name, value in record.params.items()},
        "picture": record.picture,
        "fingerprint": record.fingerprint,
        "notes": record.notes,
        "seeds": record.seeds,
        "partial": record.partial,
        "trace_norm": record.trace_norm,
        "choices": [{"terms": label, **asdict(c)} for label, c in record.choices.items()],
        "branches": list(record.branches),
        "strata": [
            {name: getattr(stratum, name) for name in _STRATUM_FACTS}
            | {"trajectories": [sample.branch for sample in stratum.paths]}
            for stratum in record.strata
        ],
        "checkpoint": contents.progress,
    }
    arrays = {name: array for name, array in _arrays(contents) if array is not None}
    header["arrays"] = list(arrays)
    with replacing(path) as file:
        np.savez(file, header=np.array(json.dumps(header).encode()), **arrays)


def _number(value: complex) -> float | list[float]:
    value = complex(value)
    return [value.real, value.imag] if value.imag else value.real


def _arrays(contents: Contents) -> Iterator[tuple[str, Any]]:
    record = contents.record
    yield "rotations", contents.rotations
    yield "times", record.times
    yield "coefficients", record.coefficients
    yield "observables", record.observables
    yield "branches", np.reshape(list(record.branches.values()), (-1, len(record.strata)))
    if record.repreparation is not None:
        yield "repreparation/operators", record.repreparation.operators
        yield "repreparation/duals", record.repreparation.duals
    for s, stratum in enumerate(record.strata):
        for name in _STRATUM_ARRAYS:
            yield f"strata/{s}/{name}", getattr(stratum, name)
        for p, sample in enumerate(stratum.paths):
            for name in _PATH_ARRAYS:
                yield f"strata/{s}/trajectories/{p}/{name}", getattr(sample, name)


def read(path: FilePath) -> Contents:
    try:
        file = as_path(path).open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    with file:
        start = file.read(2)
        if not start:
            raise InputError(f"{path} is empty. Copy the file again, or repeat the run.")
        if start != b"PK":
            raise _foreign(path)
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = _header(archive, path)
                arrays = {name: archive[name] for name in header["arrays"]}
            record = _record(header, arrays)
            _validate(record)
            return Contents(record, header["checkpoint"], arrays.get("rotations"))
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{path} is truncated or damaged ({error}). Copy the file again, or repeat the run."
            ) from error


def _foreign(path: FilePath) -> InputError:
    return InputError(f"{path} is not a symqu result: load reads the files of Result.save.")


def _header(archive: Mapping[str, np.ndarray], path: FilePath) -> dict[str, Any]:
    text = archive.get("header")
    if not isinstance(text, np.ndarray) or text.dtype.kind != "S" or text.ndim:
        raise _foreign(path)
    if _KIND.encode() not in text.item():
        raise _foreign(path)
    header = json.loads(text.item())
    if header["format"] > FORMAT:
        raise InputError(
            f"{path} has format {header['format']}, written by the newer symqu "
            f"{header.get('version')}. This is symqu {__version__}, which reads formats up to "
            f"{FORMAT}: upgrade it."
        )
    return header


def _record(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Record:
    repreparation = None
    if "repreparation/duals" in arrays:
        repreparation = Repreparation(
            arrays["repreparation/operators"], arrays["repreparation/duals"]
        )
    return Record(
        times=arrays["times"],
        dim=header["dim"],
        strata=tuple(_stratum(f"strata/{s}", f, arrays) for s, f in enumerate(header["strata"])),
        coefficients=arrays["coefficients"],
        method=header["method"],
        params={k: complex(*v) if isinstance(v, list) else v for k, v in header["params"].items()},
        picture=header["picture"],
        fingerprint=header["fingerprint"],
        notes=tuple(header["notes"]),
        seeds=tuple(header["seeds"]),
        partial=header["partial"],
        trace_norm=header["trace_norm"],
        observables=arrays.get("observables"),
        choices={
            c["terms"]: Choice(c["method"], c["reason"], c["steps"]) for c in header["choices"]
        },
        branches=dict(zip(header["branches"], arrays["branches"], strict=True)),
        repreparation=repreparation,
    )


def _stratum(folder: str, facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> Stratum:
    paths = tuple(
        Trajectory(
            branch,
            arrays["times"],
            **{name: arrays[f"{folder}/trajectories/{p}/{name}"] for name in _PATH_ARRAYS},
        )
        for p, branch in enumerate(facts["trajectories"])
    )
    fields: dict[str, Any] = {name: arrays.get(f"{folder}/{name}") for name in _STRATUM_ARRAYS}
    return Stratum(**fields, **{name: facts[name] for name in _STRATUM_FACTS}, paths=paths)


def _validate(record: Record) -> None:
    """The checksums catch damaged bytes; this catches an archive whose parts do not fit."""
    kept = (record.dim,) * 2 if record.observables is None else (len(record.observables),)
    if record.times.ndim != 1 or record.coefficients.shape != (len(record.strata),):
        raise ValueError("its times or coefficients have the wrong shape")
    for stratum in record.strata:
        if stratum.sums.shape != (len(stratum.counts), len(record.times), *kept):
            raise ValueError(f"it holds sums of shape {stratum.sums.shape}")
        if len(stratum.counts) < (1 if stratum.exact else 2) or stratum.counts.min() < 1:
            raise ValueError("it holds empty batches")
