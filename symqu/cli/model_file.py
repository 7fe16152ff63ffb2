"""Running the user's model file, and naming the line where it goes wrong."""

import codecs
import io
import sys
import tokenize
import traceback
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from symqu.errors import InputError, SymquError

# Not "__main__", so that a script's own main block stays out of it.
_MODULE = "__symqu_model__"
# UTF-32 first: its little-endian mark begins like that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def execute(path: Path) -> dict[str, Any]:
    """The names that the file defines."""
    try:
        code = compile(_source(path), str(path), "exec", dont_inherit=True)
    except SyntaxError as error:
        raise InputError(_syntax_fault(error, path)) from None
    module = ModuleType(_MODULE)
    module.__file__ = str(path.absolute())
    # As a script, it can import its neighbours and does not see our arguments.
    saved = sys.path, sys.argv
    sys.path, sys.argv = [str(path.resolve().parent), *sys.path], [str(path)]
    sys.modules[_MODULE] = module
    try:
        with redirect_stdout(sys.stderr):
            exec(code, vars(module))  # noqa: S102 - the user named this file to have it run
    finally:
        sys.path, sys.argv = saved
        del sys.modules[_MODULE]  # so that its functions travel to a cluster by value
    return vars(module)


def _source(path: Path) -> str:
    """As Python reads it, and also in the UTF-16 that Windows tools write."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), None)
    try:
        text = data.decode(encoding or _declared_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the byte {data[error.start]:#04x} is not {error.encoding}. Save "
            "the file as UTF-8, or name its encoding on the first line: # coding: cp1252"
        ) from None
    if "\0" in text:
        raise InputError(
            f"{path} holds zero bytes, as a binary file or unmarked UTF-16 does. Save it as UTF-8."
        )
    return text


def _declared_encoding(data: bytes) -> str:
    try:
        return tokenize.detect_encoding(io.BytesIO(data).readline)[0]
    except SyntaxError as error:
        if "missing encoding" in error.msg:
            return "utf-8"  # decoding then finds the line
        raise


def _syntax_fault(error: SyntaxError, path: object) -> str:
    where = f"{path}, line {error.lineno}" if error.lineno else path
    shown = f"\n    {error.text.strip()}" if error.text and error.text.strip() else ""
    return f"{where}: {type(error).__name__}: {error.msg}{shown}"


def fault_in_file(error: BaseException) -> str | None:
    """A short message, if the error came out of the model file or of a function defined there."""
    frames = list(traceback.walk_tb(error.__traceback__))
    files = [f.f_globals["__file__"] for f, _ in frames if f.f_globals.get("__name__") == _MODULE]
    if not files:
        return None
    if isinstance(error, SyntaxError) and error.filename and Path(error.filename).is_file():
        return _syntax_fault(error, error.filename)
    folder = Path(files[0]).resolve().parent
    name, line = [
        (frame.f_code.co_filename, line)
        for frame, line in frames
        if frame.f_globals.get("__name__") == _MODULE
        or Path(frame.f_code.co_filename).parent == folder
    ][-1]
    if isinstance(error, SystemExit):
        what = "the file exits here. Put that under if __name__ == '__main__':"
    else:
        what = str(error) if isinstance(error, SymquError) else f"{type(error).__name__}: {error}"
    return f"{name}, line {line}: {what}"
