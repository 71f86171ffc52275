"""A Numba compiler without the work that these kernels do not need, about half of its time.

It overrides and calls private methods, so a new Numba may slow it down or break it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite.ir import Ret
from numba import types
from numba.core import cgutils, codegen, compiler, ir, lowering, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import FunctionPass, register_pass

from gpuscan._engines.cpu.stand_ins import STAND_INS

_IDLE_PASSES = "InlineClosureLikes", "InlineOverloads", "IRLegalization"
"""No part has a closure, or a variable whose reference has to be given up."""


class _Library(codegen.JITCodeLibrary):
    """A kernel's code, which is optimized together with that of all its parts."""

    may_raise = True

    def add_linking_library(self, library: Any) -> None:
        for each in library, *getattr(library, "parts", ()):
            super().add_linking_library(each)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _PartLibrary(_Library):
    """A part's code, which is left for the kernel to link, optimize and turn into instructions."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.parts: dict[Any, None] = {}

    def add_linking_library(self, library: Any) -> None:
        self.parts |= dict.fromkeys((library, *getattr(library, "parts", ())))

    def add_ir_module(self, module: Any) -> None:
        ends = (block.terminator for function in module.functions for block in function.blocks)
        codes = (end.return_value for end in ends if isinstance(end, Ret))
        self.may_raise = any(getattr(code, "constant", 1) != 0 for code in codes)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which keeps a copy
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"

    def _verify_declare_only_symbols(self) -> None:
        pass


class _Lower(lowering.Lower):
    def _lower_call_normal(self, callee: Any, call: Any, signature: Any) -> Any:
        """A part that cannot raise is called without the 25 instructions that pass an error on."""
        part = isinstance(callee, types.Dispatcher) and callee.dispatcher.overloads[signature.args]
        if not part or getattr(part.library, "may_raise", True):
            return super()._lower_call_normal(callee, call, signature)
        context, builder = self.context, self.builder
        self.library.add_linking_library(part.library)
        function = context.declare_function(builder.module, part.fndesc)
        result, error = function.args[:2]
        result = cgutils.alloca_once(builder, result.type.pointee)
        values = self.fold_call_args(callee, signature, call.args, call.vararg, call.kws)
        values = context.get_arg_packer(signature.args).as_arguments(builder, values)
        builder.call(function, [result, error.type(None), *values])
        return context.get_returned_value(builder, signature.return_type, builder.load(result))


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name, lowering_class = "gpuscan_lowering", _Lower


@register_pass(mutates_CFG=False, analysis_only=False)
class _UseStandIns(FunctionPass):
    _name = "gpuscan_stand_ins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                name = assignment.value
                if isinstance(name, ir.Global) and name.name in STAND_INS:
                    name.name, name.value = "stand_in", STAND_INS[name.name]
        return True


class Compiler(compiler.Compiler):
    """For kernels, which Python calls, and for their parts, which it cannot."""

    def define_pipelines(self) -> Any:
        kind = _PartLibrary if self.state.flags.no_cpython_wrapper else _Library
        self.state.library = kind(self.state.targetctx.codegen(), self.state.func_id.func_name)
        self.state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.add_pass_after(_UseStandIns, untyped_passes.IRProcessing)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, text)
            for step, text in pipeline.passes
            if step.__name__ not in _IDLE_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


@contextmanager
def remembering_signatures() -> Iterator[None]:
    """Numba tries all templates of an operator anew at each use, in each round of inference."""
    known: dict[Any, Any] = {}

    def get_call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
        key = function, context, *args
        if kws:
            return resolve(function, context, args, kws)
        if key not in known:
            known[key] = resolve(function, context, args, kws)
        return known[key]

    with global_compiler_lock:  # so no one else's code is compiled meanwhile
        resolve, types.Function.get_call_type = types.Function.get_call_type, get_call_type
        try:
            yield
        finally:
            types.Function.get_call_type = resolve
