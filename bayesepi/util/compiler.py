"""Compiles kernels. numba translates each to LLVM's intermediate representation, and `machine_code.py` does the rest.

Left to itself, numba would optimize every kernel and emit its machine code again inside each of its callers, which
takes as long as all the other work. This module is imported only when the cache lacks a kernel.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, compiler, cpu, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.types.functions import BaseFunction

from bayesepi.util import pointers
from bayesepi.util.machine_code import MachineCode, emit
from bayesepi.util.signatures import FLOAT, INTEGER, VOID, Signature

# Reordering is allowed, but NaN and infinity must survive: they tell the sampler to turn back.
FAST_MATH = {"contract", "arcp", "nsz", "reassoc"}
PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _Unoptimized(codegen.CPUCodeLibrary):
    """A library that only links its functions together."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Pipeline(compiler.CompilerBase):
    """The passes that plain arithmetic needs. The others rewrite arrays, closures and objects, and take their time."""

    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("kernel")
        for one in PASSES:
            manager.add_pass(one)
        manager.finalize()
        return [manager]


@cache
def _translated(function: Callable[..., Any], arguments: tuple[Any, ...], result: Any, is_inlined: bool) -> Any:
    """numba's `CompileResult` for these types. A `result` of None is inferred."""
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model, flags.fastmath, flags.forceinline = "numpy", cpu.FastMathOptions(FAST_MATH), is_inlined
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = _Unoptimized(contexts[1].codegen(), function.__qualname__)
    translated = compiler.compile_extra(*contexts, function, arguments, result, flags, {}, library, _Pipeline)
    library.finalize()
    return translated


def _type_of(intrinsic: Any) -> Any:
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(intrinsic)


@cache
def kernel_type(function: Callable[..., Any], is_inlined: bool) -> Any:
    """The type by which numba knows a kernel in another's code. Each call translates it for the types that it meets."""

    @pointers.intrinsic
    def call(typing: Any, *arguments: Any) -> Any:
        callee = _translated(function, tuple(map(types.unliteral, arguments)), None, is_inlined)

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            context.add_linking_libs([callee.library])
            values = cgutils.unpack_tuple(builder, packed[0])
            return context.call_internal(builder, callee.fndesc, callee.signature, values)

        return callee.signature.return_type(types.StarArgTuple.from_types(callee.signature.args)), generate

    return _type_of(call)


@cache
def operation_type(name: str, *settings: Any) -> Any:
    """The same for an operation of `pointers.py`, or for the one that a function there makes from `settings`."""
    found = getattr(pointers, name)
    return _type_of(found(*settings) if settings else found)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """The compiler makes millions of objects, and Python would search them for garbage again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


_resolve_call = BaseFunction.get_call_type


@cache
def _call_type(function: Any, context: Any, arguments: tuple[Any, ...]) -> Any:
    return _resolve_call(function, context, arguments, {})


@contextmanager
def _remembering_calls() -> Iterator[None]:
    """numba tries every overload of `+` anew at each sum, which takes a quarter of its time. Hold its lock."""

    def remembered(function: Any, context: Any, args: Any, kws: Any) -> Any:
        return _resolve_call(function, context, args, kws) if kws else _call_type(function, context, tuple(args))

    BaseFunction.get_call_type = remembered  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        BaseFunction.get_call_type = _resolve_call  # type: ignore[method-assign]


def compile_kernel(function: Callable[..., Any], signature: Signature, symbol: str) -> MachineCode:
    """The kernel and all that it calls, as a C function named `symbol`."""
    arguments = tuple(pointers.TYPES[argument] for argument in signature.arguments)
    with global_compiler_lock, _without_collecting(), _remembering_calls():
        kernel = _translated(function, arguments, signature.result and pointers.TYPES[signature.result], False)
        returned = kernel.signature.return_type
        result = {types.none: VOID, types.float64: FLOAT, types.int64: INTEGER}[returned]
        module = llvm.parse_assembly(str(_c_function(kernel, symbol)))
        module.link_in(kernel.library.get_function(kernel.fndesc.mangled_name).module, preserve=True)
        return emit(module, symbol, result)


def _c_function(kernel: Any, symbol: str) -> ir.Module:
    """A module whose one function calls the kernel by numba's convention. No kernel raises, so its status is unread."""
    context, signature = kernel.target_context, kernel.signature
    gives, module = signature.return_type != types.none, context.create_module(symbol)
    result = context.get_value_type(signature.return_type) if gives else ir.VoidType()
    function = ir.Function(module, ir.FunctionType(result, list(map(context.get_value_type, signature.args))), symbol)
    builder = ir.IRBuilder(function.append_basic_block())
    _, found = context.call_internal_no_propagate(builder, kernel.fndesc, signature, function.args)
    builder.ret(found) if gives else builder.ret_void()
    return module
