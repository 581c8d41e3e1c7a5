"""Turns LLVM's intermediate representation into machine code for this processor, and loads that into the process."""

import os
import threading
from functools import cache
from typing import NamedTuple

from llvmlite import binding as llvm

from bayesepi.util.signatures import CType

_lock = threading.Lock()


class MachineCode(NamedTuple):
    """An object file that defines one C function. `externals` are the functions of other libraries that it calls."""

    symbol: str
    result: CType
    externals: list[str]
    object_file: bytes

    def to_bytes(self) -> bytes:
        return " ".join([self.symbol, self.result.name, *self.externals]).encode() + b"\n" + self.object_file

    @classmethod
    def from_bytes(cls, content: bytes) -> "MachineCode":
        first_line, _, object_file = content.partition(b"\n")
        symbol, result, *externals = first_line.decode().split()
        return cls(symbol, CType[result], externals, object_file)


@cache
def processor() -> tuple[str, str, str]:
    """Its architecture, model and features. numba's settings for the last two hold here as well."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    model = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    try:
        features = "" if model == "generic" else llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    return llvm.get_process_triple(), model, os.environ.get("NUMBA_CPU_FEATURES", features)


def _target_machine() -> llvm.TargetMachine:
    triple, model, features = processor()
    relocation = "static" if triple.startswith("x86") else "pic" if triple.startswith("p") else "default"
    return llvm.Target.from_triple(triple).create_target_machine(model, features, 3, relocation, jit=True)


def emit(module: llvm.ModuleRef, symbol: str, result: CType) -> MachineCode:
    """Optimize the module as a whole, keeping only what the function `symbol` needs."""
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != symbol:
            value.linkage = "internal"
    machine, tuning = _target_machine(), llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    declared = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
    externals = [name for name in declared if not name.startswith("llvm.")]
    return MachineCode(symbol, result, externals, machine.emit_object(module))


@cache
def _engine() -> llvm.ExecutionEngine:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())


def load(code: MachineCode) -> int:
    """The address of its function, which stays valid until the process ends."""
    with _lock:
        engine = _engine()
        if not all(map(llvm.address_of_symbol, code.externals)):
            # What the C library lacks is numba's own, and numba makes it known to LLVM.
            from numba.core.registry import cpu_target

            cpu_target.target_context.refresh()
        if not engine.get_function_address(code.symbol):
            engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
            engine.finalize_object()
        return int(engine.get_function_address(code.symbol))
