"""LLVM's share of the work: optimise each kernel once, and make machine code only for what runs.

numba optimises every function three times, and again in each caller. It also makes machine code
for a helper by itself, and takes as much care over unpacking Python's arguments as over the loops.
"""

import signal
import threading
from typing import Any

from llvmlite import binding as llvm
from numba.core import codegen, config


class _Library(codegen.JITCodeLibrary):
    def _finalize_specific(self) -> None:
        """Hold Ctrl-C back: LLVM hands its code to a callback, in which an exception is lost."""
        handler, pressed = signal.getsignal(signal.SIGINT), []
        if threading.current_thread() is not threading.main_thread() or not callable(handler):
            super()._finalize_specific()
            return
        signal.signal(signal.SIGINT, lambda *arguments: pressed.append(arguments))
        try:
            super()._finalize_specific()
        finally:
            signal.signal(signal.SIGINT, handler)
        if pressed:
            handler(*pressed[0])


class KernelLibrary(_Library):
    """A kernel, with its helpers and its entry from Python."""

    _counts_references = False

    def add_ir_module(self, ir_module: Any) -> None:
        if ir_module.name == "wrapper":
            for function in ir_module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        else:
            self._counts_references |= "NRT_decref" in ir_module.globals
        super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        # Counts of references must be pruned before loops can be vectorised.
        if self._counts_references and ll_module.name != "wrapper":
            super()._optimize_functions(ll_module)
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:  # Callees are this kernel's to inline.
            if function.linkage == llvm.Linkage.linkonce_odr and "NRT_" not in function.name:
                function.linkage = llvm.Linkage.internal
        if self._counts_references:
            super()._optimize_final_module()
            return
        settings = vars(config)
        tuning = llvm.create_pipeline_tuning_options(speed_level=int(settings["OPT"]))
        tuning.loop_vectorization = bool(settings["LOOP_VECTORIZE"])
        tuning.slp_vectorization = bool(settings["SLP_VECTORIZE"])
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class HelperLibrary(_Library):
    """A helper, which is simplified here and finished in each kernel that calls it."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, llvm.Linkage.linkonce_odr),
            (self._final_module, llvm.Linkage.available_externally),  # It gets no machine code.
        ):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage
