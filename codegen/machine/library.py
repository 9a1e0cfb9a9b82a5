"""Compiles the general kernels once for each kind of processor, and loads them into the process."""

import ctypes
import sys
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding

from ..cache import remembered

_PREFIX = "boundwise_"


class Library(NamedTuple):
    """Each function takes the address of the words that `Translation.export_packed` describes."""

    advance_rows: Any  # Other threads run meanwhile.
    advance_briefly: Any  # They wait, which makes the call cheaper.
    enclose_in_place: Any
    engine: Any  # It owns the machine code.


@cache
def general_library() -> Library:
    """From here on, generated modules find their adaptive set's machine code by its symbol."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    processor, features = binding.get_host_cpu_name(), ""
    with suppress(RuntimeError):  # Not every system tells them.
        features = binding.get_host_cpu_features().flatten()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=processor, features=features, opt=3, jit=True
    )
    key = f"general kernels {binding.llvm_version_info} {machine.triple} {processor} {features}"
    code, adaptive_symbol = remembered(key, lambda: _compile(machine))

    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    binding.add_symbol(adaptive_symbol, engine.get_function_address(adaptive_symbol))
    advance, enclose = (
        engine.get_function_address(_PREFIX + name) for name in ("advance_rows", "enclose_in_place")
    )
    at_length = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
    briefly = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
    return Library(at_length(advance), briefly(advance), briefly(enclose), engine)


def _compile(machine: Any) -> tuple[bytes, str]:
    from .general import translate_kernels

    if getattr(sys.stderr, "isatty", lambda: False)():
        print("Boundwise is compiling its kernels, once for this machine.", file=sys.stderr)
    text, adaptive_symbol = translate_kernels(_PREFIX)
    module = binding.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = tuning.slp_vectorization = True
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module), adaptive_symbol
