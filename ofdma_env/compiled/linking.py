"""Optimise each stage or entry once, together with all the kernels that it calls.

Numba optimises every function and makes machine code for it, and does both again in each caller, so
a kernel five calls deep is compiled six times. Here a kernel stops at LLVM's intermediate code.

That rests on numba's internals. Where they have changed, importing this fails, and `jit.py`
compiles in numba's usual way.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.imputils import lower_builtin
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global

_ARGUMENTS = "typingctx targetctx func args return_type flags locals library pipeline_class"
_MEMBERS = {
    JITCodeLibrary: "enable_object_caching _optimize_final_module _finalize_final_module",
    compiler.Compiler: "define_pipelines",
    compiler.Flags: "no_compile no_cpython_wrapper no_cfunc_wrapper nrt error_model",
}
if " ".join(inspect.signature(compiler.compile_extra).parameters) != _ARGUMENTS:
    raise ImportError("compile_extra has other arguments")
for _owner, _names in _MEMBERS.items():
    for _name in _names.split():
        getattr(_owner, _name)

_IDLE_PASSES = {  # for what kernels never do
    "AnnotateTypes",
    "DumpParforDiagnostics",
    "FindLiterallyCalls",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "NopythonRewrites",
    "WithLifting",
}


class _Fragment(JITCodeLibrary):
    """A kernel's code, which is only ever linked into that of its callers."""

    merged = False

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if self.merged and not function.is_declaration:
                function.attributes.add("alwaysinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Program(JITCodeLibrary):
    """The code of a stage or an entry. Its kernels are private, so they lose unused arguments."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = "internal"
        super()._optimize_final_module()


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [one for one in pipeline.passes if one[0].__name__ not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


class ProgramCompiler(_Compiler):
    """The `pipeline_class` of stages and entries."""

    def define_pipelines(self) -> Any:
        """Return the passes, which are to fill a `_Program`."""
        state = self.state
        state.library = _Program(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


def register_kernel(function: Callable[..., Any], merged: bool) -> None:
    """Let compiled code call a function, with arguments by position. It cannot allocate."""

    @functools.cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags, context = compiler.Flags(), cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model = False, "numpy"
        library = _Fragment(context.codegen(), function.__qualname__)
        library.merged = merged
        contexts = cpu_target.typing_context, context
        return compiler.compile_extra(
            *contexts, function, arguments, None, flags, {}, library, _Compiler
        )

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return None if keywords else compiled(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = compiled(tuple(signature.args))
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)
