"""LLVM's assembly to machine code, by llvmlite."""

import re
import weakref
from collections.abc import Iterable
from typing import Any

from ocp.runtime.deadline import keep_time
from ocp.simulation.stepper.emit import Unserved, lane_by_lane


class MachineCode:
    """Of some modules, of which each may call those before it. It is freed with this object."""

    def __init__(self, modules: Iterable[str]) -> None:
        try:
            import llvmlite.binding as llvm

            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            llvm.check_jit_execution()
            # To optimise takes four times as long, which long lines of vector arithmetic do not repay.
            machine = llvm.Target.from_default_triple().create_target_machine(
                llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=0, jit=True
            )
        except (ImportError, OSError, RuntimeError) as error:
            raise Unserved(f"a compiler: {error}") from None
        context = llvm.create_context()  # the global one would keep every constant
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", context), machine)
        # Left to the garbage collector, the context might go before its engine, which would crash.
        weakref.finalize(self, _close, engine, context).atexit = False
        self.address_of = engine.get_function_address
        linked: set[str] = set()
        for text in modules:
            library = set(re.findall(r"= call [^@]*@each_(\w+)", text)) - linked
            # A call that cannot be linked would end the process.
            if missing := [name for name in library if not llvm.address_of_symbol(name)]:
                raise Unserved(f"C's {', '.join(missing)}")
            linked |= library
            for each in [*map(lane_by_lane, library), text]:
                keep_time()
                engine.add_module(llvm.parse_assembly(each, context))
                engine.finalize_object()


def _close(engine: Any, context: Any) -> None:
    engine.close()
    context.close()
