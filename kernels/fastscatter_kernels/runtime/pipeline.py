"""Numba's compiler, less the work that these kernels do not need.

Numba optimises every function three times, makes its machine code, and does it all again in each
caller, which links in a copy. Here that happens once, in the kernel that Python calls. This rests
on private names of Numba's. Without them it does nothing, and compiling takes longer.
"""

import contextlib
import gc
from functools import partial
from typing import Any

from llvmlite import binding as llvm
from numba.core import config
from numba.core.compiler import Compiler

# For closures, generators, `with` and literal arguments, of which the kernels have none.
_IDLE_PASSES = {
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "RewriteDynamicRaises",
    "WithLifting",
}
_NEEDED = ("_optimize_final_module", "_get_module_for_linking", "_final_module", "_finalized")


class KernelCompiler(Compiler):
    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        with contextlib.suppress(AttributeError):
            steps = pipelines[0].passes
            steps[:] = [step for step in steps if step[0].__name__ not in _IDLE_PASSES]
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        with contextlib.suppress(AttributeError):
            library = self.state.targetctx.codegen().create_library(function.__qualname__)
            if all(hasattr(library, name) for name in _NEEDED):
                finish = _only_share if self.state.flags.no_cpython_wrapper else _optimise
                library.enable_object_caching()
                library._optimize_functions = partial(_set_layout, library.codegen._data_layout)
                library._optimize_final_module = partial(finish, library)
                self.state.library = library
        collecting = gc.isenabled()
        gc.disable()  # it would go through the compiler's many objects again and again
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def _set_layout(data_layout: str, module: Any) -> None:
    module.data_layout = data_layout


def _optimise(library: Any) -> None:
    try:
        tuning = llvm.create_pipeline_tuning_options(speed_level=min(int(config.OPT), 2))
        tuning.loop_unrolling = tuning.loop_interleaving = False  # hot loops are tiled by hand
        tuning.loop_vectorization = True
        builder = llvm.create_pass_builder(library.codegen._tm, tuning)
        builder.getModulePassManager().run(library._final_module, builder)
    except (AttributeError, TypeError):
        type(library)._optimize_final_module(library)


def _only_share(library: Any) -> None:
    library._finalized = True
    shared = library._get_module_for_linking()
    library._finalized = False
    for function in library._final_module.functions if shared is not library._final_module else ():
        if not function.is_declaration:
            function.linkage = "available_externally"  # which generates no code
