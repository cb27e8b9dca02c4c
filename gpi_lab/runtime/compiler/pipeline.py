"""The compiler that numba is given for kernels and helpers, as its `pipeline_class`."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import CodeType
from typing import Any

from numba.core import compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import register_pass

from gpi_lab.runtime.compiler.calls import RememberingContext
from gpi_lab.runtime.compiler.library import HelperLibrary, KernelLibrary
from gpi_lab.runtime.compiler.lowering import DirectLower


@register_pass(mutates_CFG=True, analysis_only=False)
class _DirectLowering(typed_passes.NativeLowering):
    _name = "gpi_lab_lowering"
    lowering_class = DirectLower


class ShortCompiler(compiler.CompilerBase):
    """numba's pipeline with the short cuts."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.typingctx = RememberingContext(state.typingctx)
        library = HelperLibrary if state.flags.no_cpython_wrapper else KernelLibrary
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        needless = self._needless_passes()
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        manager.passes = [
            (_DirectLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
            if step not in needless
        ]
        manager.finalize()
        return [manager]

    def _needless_passes(self) -> list[Any]:
        needless: list[Any] = []
        if not any(isinstance(part, CodeType) for part in self.state.func_id.code.co_consts):
            needless.append(untyped_passes.InlineClosureLikes)
        if not self.state.flags.nrt:  # One fuses new arrays, and the other says when to free them.
            needless += [typed_passes.NopythonRewrites, typed_passes.IRLegalization]
        return needless


class KernelCompiler:
    """Tries the short cuts, and else plain numba, whose word on a faulty kernel is the last."""

    def __init__(self, *settings: Any) -> None:
        self._short = partial(ShortCompiler, *settings)
        self._plain = partial(compiler.Compiler, *settings)

    def compile_extra(self, function: Any) -> Any:
        with _collector_paused():
            try:
                return self._short().compile_extra(function)
            except Exception:
                return self._plain().compile_extra(function)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes millions of objects, through which the collector would search in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
