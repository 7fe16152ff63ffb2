"""The files that a command writes."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from symqu.errors import InputError
from symqu.results.storage import replacing


def absolute(path: str) -> Path:
    """Fixed before the model file runs, which may change the working folder."""
    return Path(os.path.abspath(os.path.expanduser(path)))


class Output:
    """DIR/NAME.suffix for each suffix. Whatever would stop the writing is found at the start."""

    def __init__(self, folder: str, name: str, suffixes: Sequence[str], overwrite: bool) -> None:
        self._folder, self._given, self._overwrite = absolute(folder), folder, overwrite
        self.paths = {suffix: self._folder / f"{name}.{suffix}" for suffix in suffixes}
        nearest = next(p for p in (self._folder, *self._folder.parents) if os.path.lexists(p))
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise InputError(
                f"Cannot write into {nearest}: {error.strerror}. Give another --out."
            ) from None
        if blocked := [path for path in self.paths.values() if os.path.isdir(path)]:
            raise InputError(f"{blocked[0]} is a folder. Move it, or give another --out.")
        if taken := self._taken():
            raise InputError(
                f"{folder} already holds {taken}. Give --overwrite to replace earlier output, or "
                "another --out."
            )

    def create(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot create {self._given}: {error.strerror}.") from None

    def claim(self) -> str | None:
        """Just before writing. Says so if another run has taken the names in the meantime."""
        self.create()
        if not (taken := self._taken()):
            return None
        spare = Path(tempfile.mkdtemp(prefix="run-", dir=self._folder))
        self.paths = {suffix: spare / path.name for suffix, path in self.paths.items()}
        self._given = os.path.join(self._given, spare.name)
        return f"{taken} appeared during the run, so its output goes to {self._given}."

    def write(self, suffix: str, content: str | bytes) -> None:
        with replacing(self.paths[suffix]) as file:
            file.write(
                content.encode(errors="backslashreplace") if isinstance(content, str) else content
            )

    def listing(self, suffixes: Sequence[str]) -> str:
        if not suffixes:
            return "no file"
        first, *others = (path for suffix, path in self.paths.items() if suffix in suffixes)
        return ", ".join([os.path.join(self._given, first.name), *(p.suffix for p in others)])

    def _taken(self) -> str:
        paths = () if self._overwrite else self.paths.values()
        return ", ".join(path.name for path in paths if os.path.lexists(path))
