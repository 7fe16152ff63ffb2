"""All use of Numba's private parts. They only buy speed, and an untested Numba goes without."""

from contextlib import suppress
from typing import Any

import numba
from llvmlite import ir

# Extend this range once the tests of the kernels have passed with it.
_TESTED = (0, 61) <= tuple(numba.version_info.short) <= (0, 68)


def _short_loops() -> type:
    """A compiler that tells LLVM to vectorise no loop, and to unroll none of unknown length.

    Ours run over a few amplitudes, where its prologues cost more than they save, and compiling
    them takes seconds.
    """
    from numba.core import compiler, compiler_machinery, lowering, typed_passes

    usual, pipeline = typed_passes.NativeLowering, compiler.DefaultPassBuilder

    class Lower(lowering.Lower):
        def post_lower(self) -> None:
            seen = set()
            for block in self.function.blocks:
                seen.add(block)
                branch = block.terminator
                if isinstance(branch, ir.Branch) and branch.operands[0] in seen:
                    branch.set_metadata("llvm.loop", _hints(self.module))
            super().post_lower()

    @compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
    class Lowering(typed_passes.NativeLowering):
        _name = "symqu_lowering"
        lowering_class = Lower

    class Compiler(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            passes = pipeline.define_nopython_pipeline(self.state)
            passes.passes = [(Lowering if p is usual else p, text) for p, text in passes.passes]
            passes.finalize()
            return [passes]

    return Compiler


def _hints(module: Any) -> Any:
    hints = [
        module.add_metadata(["llvm.loop.unroll.runtime.disable"]),
        module.add_metadata(["llvm.loop.isvectorized", ir.IntType(32)(1)]),
    ]
    node = ir.MDValue(module, hints, name=str(len(module.metadata)))
    node.operands = (node, *hints)  # a loop's node has to name itself first
    return node


def _options() -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """For a kernel, for one that counts no references, and for a piece that Python never calls."""
    if _TESTED:
        with suppress(ImportError, AttributeError):
            kernel = {"no_cfunc_wrapper": True, "pipeline_class": _short_loops()}
            entry = kernel | {"_nrt": False}
            return kernel, entry, entry | {"no_cpython_wrapper": True}
    return {}, {}, {}


KERNEL, ENTRY, PIECE = _options()


def load_lightly(compiled: Any) -> None:
    """Before it reads its cache, Numba imports all that it can compile, which takes 0.4 s.

    Finished machine code needs only the memory allocator. A miss compiles, and imports the rest.
    """

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return read(signature, context)

    if KERNEL:
        with suppress(ImportError, AttributeError):
            from numba.core.runtime import rtsys

            read = compiled._cache._load_overload
            compiled._cache.load_overload = load
