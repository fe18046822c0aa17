"""Compiling with real NVRTC, which needs no driver."""

import re

from gpuhist.backends.cuda.runtime import launcher


def compile_for(source, architecture):
    """Registers and spilled bytes for each kernel."""
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    try:
        # CuPy adds the flush to zero, and the architecture.
        nvrtc.compileProgram(program, [*launcher.OPTIONS, "-ftz=true", f"-arch={architecture}", "--ptxas-options=-v"])
    except nvrtc.NVRTCError:
        raise AssertionError(nvrtc.getProgramLog(program)) from None
    log, binary = nvrtc.getProgramLog(program), nvrtc.getCUBIN(program)
    nvrtc.destroyProgram(program)
    assert binary.startswith(b"\x7fELF") and "warning" not in log, log
    found = re.findall(
        r"entry function '(\w+)'.*?(\d+) bytes spill stores, (\d+) bytes spill loads.*?Used (\d+) registers",
        log,
        re.DOTALL,
    )
    return {name: {"registers": int(used), "spilled": int(stores) + int(loads)} for name, stores, loads, used in found}
