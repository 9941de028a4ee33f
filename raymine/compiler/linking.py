"""Optimises a kernel once, together with all the functions that it calls.

numba optimises each function and makes machine code of it, and does both again in every caller, so a helper that lies
four calls deep is optimised five times. This reaches into numba, so releases that it was not tested with do without.
"""

from typing import Any

import numba
from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags

_TESTED_RELEASES = (0, 62), (0, 68)  # the first and the last


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """The code of a function that Python calls. It gets one pass of the optimiser, in place of three."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    """The code of a function that only kernels call. It is neither optimised nor run until it is part of one."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> "_HelperLibrary":
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """numba tells a library's `codegen` of the Python objects for its machine code, of which this has none."""


class _Options(Flags):  # type: ignore[misc]
    """numba compiles its own functions, such as `max`, anew for each caller whose copy of the options differs."""

    def copy(self) -> "_Options":
        alike = _Options(self)
        alike.no_cpython_wrapper, alike.release_gil, alike.forceinline = True, True, False
        return alike

    def __eq__(self, other: object) -> bool:  # it is called for every operator, and numba's own is slow
        return isinstance(other, _Options) and self._values == other._values

    def __hash__(self) -> int:
        return hash(self.nrt)


class _Compiler(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.state.flags = _Options(self.state.flags)

    def define_pipelines(self) -> Any:
        state = self.state
        library = _HelperLibrary if state.flags.no_cpython_wrapper else _KernelLibrary
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


PIPELINE = _Compiler if _TESTED_RELEASES[0] <= numba.version_info.short <= _TESTED_RELEASES[1] else Compiler
