"""The one way a function becomes compiled code."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import compiler, compiler_machinery, lowering, typed_passes
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be fused and reordered. NaN and infinity keep their meaning.
_ARITHMETIC = {"contract", "reassoc", "nsz"}


class _ShortLoops(lowering.Lower):
    """Tell LLVM to vectorise no loop, and to unroll none of unknown length.

    Ours run over a few amplitudes, where its prologues cost more than they save, and compiling
    them takes seconds.
    """

    def post_lower(self) -> None:
        seen = set()
        for block in self.function.blocks:
            seen.add(block)
            branch = block.terminator
            if isinstance(branch, ir.Branch) and branch.operands[0] in seen:
                branch.set_metadata("llvm.loop", self._hints())
        super().post_lower()

    def _hints(self) -> Any:
        module = self.module
        hints = [
            module.add_metadata(["llvm.loop.unroll.runtime.disable"]),
            module.add_metadata(["llvm.loop.isvectorized", ir.IntType(32)(1)]),
        ]
        node = ir.MDValue(module, hints, name=str(len(module.metadata)))
        node.operands = (node, *hints)  # a loop's node has to name itself first
        return node


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "symqu_lowering"
    lowering_class = _ShortLoops


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        usual = typed_passes.NativeLowering
        passes.passes = [(_Lowering if p is usual else p, text) for p, text in passes.passes]
        passes.finalize()
        return [passes]


_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": _Compiler,
}


def kernel(function: Function) -> Function:
    """Compile at the first call, release the GIL, and keep the machine code on disk.

    Numba caches beside the source, else in the user's cache directory, or in NUMBA_CACHE_DIR if
    that is set. Where none of them can be written, each process compiles for itself.
    """
    compiled = numba.njit(function, fastmath=_ARITHMETIC, **_OPTIONS)
    with suppress(RuntimeError, OSError):
        compiled.enable_caching()
        _watch_neighbours(compiled)
        _load_lightly(compiled)
    return compiled


def inline(function: Function) -> Function:
    """A piece of a kernel: always inlined, and not callable from Python.

    It may not allocate. In return its array arguments cost no reference counting.
    """
    pieces = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return numba.njit(function, fastmath=_ARITHMETIC, **_OPTIONS, **pieces)


def _watch_neighbours(compiled: Any) -> None:
    """Numba notices a change only in a kernel's own file: add the folders it takes code from."""
    folders = sorted({Path(inspect.getfile(compiled.py_func)).parent, Path(__file__).parent})
    with suppress(AttributeError):
        compiled._cache._cache_file._source_stamp = tuple(_digest(folder) for folder in folders)


def _load_lightly(compiled: Any) -> None:
    """Before it reads its cache, Numba imports all that it can compile, which takes 0.4 s.

    Finished machine code needs only the memory allocator. A miss compiles, and imports the rest.
    """

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with suppress(OSError):  # an unreadable cache is a miss
            return read(signature, context)

    with suppress(AttributeError):
        read = compiled._cache._load_overload
        compiled._cache.load_overload = load


@cache
def _digest(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(folder.glob("*.py"))))).digest()
