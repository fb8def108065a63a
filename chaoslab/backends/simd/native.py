"""From LLVM text to machine code for this processor, and from machine code to a callable."""

import ctypes
import functools
import itertools
import sys
from typing import Any, NamedTuple

import llvmlite.binding as llvm

_linked = itertools.count()


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str

    @property
    def x86(self) -> bool:
        return self.triple.startswith("x86")

    @property
    def avx512(self) -> bool:
        return "+avx512f" in self.features.split(",")

    @property
    def doubles_per_vector(self) -> int:
        """Narrow registers are used in pairs, to keep more independent work in flight."""
        return 8 if self.avx512 else 4


@functools.cache
def host() -> Target:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some ARM systems do not list them, and the processor's name implies them
        features = ""
    return Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def _machine(target: Target) -> Any:
    return llvm.Target.from_triple(target.triple).create_target_machine(
        cpu=target.cpu, features=target.features, opt=2, reloc="pic", codemodel="small", jit=True
    )


def assemble(text: str, target: Target) -> bytes:
    machine = _machine(target)
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = target.triple, str(machine.target_data)
    module.verify()
    # The text is vectorised and folded already, so a few clean-ups do as well as the full pipeline.
    passes = llvm.create_new_module_pass_manager()
    passes.add_aggressive_dce_pass()
    passes.add_instruction_combine_pass()
    passes.add_sinking_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2)))
    return machine.emit_object(module)


@functools.cache
def _linker() -> Any:
    # JITLink keeps a kernel's code and constants together. The older linker can part them by over 2 GB, and aborts.
    return llvm.create_lljit_compiler(_machine(host()), use_jit_link=sys.platform != "win32")


def link(object_code: bytes) -> Any:
    """The `advance` function of an assembled module. Calls to it release the interpreter lock."""
    builder = llvm.JITLibraryBuilder().add_object_img(object_code).add_current_process().export_symbol("advance")
    library = builder.link(_linker(), f"kernel{next(_linked)}")
    pointer, integer = ctypes.c_void_p, ctypes.c_int64
    signature = ctypes.CFUNCTYPE(None, pointer, integer, integer, pointer, pointer, pointer)
    advance: Any = signature(library["advance"])
    advance.library = library  # the code lives as long as its library
    return advance
