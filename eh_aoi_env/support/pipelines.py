"""Numba's compiler, without the work that kernels do not need. The first run of a command waits for it."""

import gc
from typing import Any

import numba
from llvmlite import binding as llvm  # type: ignore[import-untyped]
from numba.core.compiler import Compiler

# The shortcuts reach into Numba's libraries of code. Any other release compiles in its own, slower way.
_TAKES_SHORTCUTS = numba.version_info.short == (0, 68)


class KernelPipeline(Compiler):
    def compile_extra(self, function: Any) -> Any:
        if _TAKES_SHORTCUTS:
            library = self.state.library = self.state.targetctx.codegen().create_library(function.__name__)
            library.enable_object_caching()
            library._optimize_final_module = lambda: _optimise(library)
        collecting = gc.isenabled()
        gc.disable()  # the compiler's many objects would be searched again and again
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class InlinedPipeline(Compiler):
    """For a function that only runs inside kernels, each of which optimises and assembles its own copy."""

    def compile_extra(self, function: Any) -> Any:
        if _TAKES_SHORTCUTS:
            library = self.state.library = self.state.targetctx.codegen().create_library(function.__name__)
            assemble = library._finalize_final_module
            library._optimize_final_module = lambda: None
            library._finalize_final_module = lambda: _assemble_no_code(library, assemble)
        return super().compile_extra(function)


def _optimise(library: Any) -> None:
    """Once, where Numba does it twice. Unrolled loops take long to compile, and run no faster here."""
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = True
    options.loop_unrolling = options.loop_interleaving = options.slp_vectorization = False
    builder = llvm.create_pass_builder(library.codegen._tm, options)
    builder.getModulePassManager().run(library._final_module, builder)


def _assemble_no_code(library: Any, assemble: Any) -> None:
    """Numba writes to a function's shared variables as soon as it is compiled, so those must exist."""
    whole = library._final_module
    shared = (str(value) for value in whole.global_variables if value.linkage == llvm.Linkage.common)
    library._final_module = llvm.parse_assembly("\n".join(shared))
    assemble()
    library._final_module = whole
