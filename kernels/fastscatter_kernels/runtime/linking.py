"""Leaves an inner kernel's optimisation and machine code to the kernels that call it.

Numba would do both for every function, and again in each caller, which links in a copy. This rests
on private names of Numba's. Without them it does nothing, and compiling takes longer.
"""

import contextlib
from functools import partial
from typing import Any

from numba.core.compiler import Compiler

_NEEDED = ("_optimize_final_module", "_get_module_for_linking", "_final_module", "_finalized")


class InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        with contextlib.suppress(AttributeError):
            library = self.state.targetctx.codegen().create_library(function.__qualname__)
            if all(hasattr(library, name) for name in _NEEDED):
                library.enable_object_caching()
                library._optimize_final_module = partial(_only_share, library)
                self.state.library = library
        return super().compile_extra(function)


def _only_share(library: Any) -> None:
    library._finalized = True
    shared = library._get_module_for_linking()
    library._finalized = False
    for function in library._final_module.functions if shared is not library._final_module else ():
        if not function.is_declaration:
            function.linkage = "available_externally"  # which generates no code
