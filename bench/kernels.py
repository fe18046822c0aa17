"""What each operation asks of a GPU, by the emulator's counts and the compiler's report. Nothing here is a time."""

import functools
import re

import gpuhist
from gpuhist.backends.cuda.runtime import launcher
from tests import emulator
from tests.cuda.nvrtc import compile_for

from .content import Content
from .timing import table

STEPS = [
    "equalize", "equalize 16", "gamma:exponent=0.5", "stretch", "clahe", "clahe 16", "homomorphic", "local_enhance",
    "local_normalize:size=15", "local_equalize:size=15", "local_equalize:size=63", "median:size=3", "median:size=15",
]  # fmt: skip


def run(content: Content, only: str) -> None:
    columns = ("Work", "Our launches", "CuPy's", "Waits", "Bytes a pixel", "Most registers", "Most shared bytes")
    row = table("One grey 640 x 360 frame on the device (sm_89)", *columns)
    calls = {step: gpuhist.Pipeline(step.split()[0], backend="cuda") for step in STEPS}
    calls["local_stats:size=15"] = functools.partial(gpuhist.local_stats, size=15, backend="cuda")
    calls["specify"] = functools.partial(gpuhist.specify, target=lambda z: z, backend="cuda")
    for name, call in ((name, call) for name, call in calls.items() if only in name):
        frame, launched = content.frame((360, 640), 65536 if name.endswith(" 16") else 256), []
        with emulator.installed() as machine:
            backend = gpuhist.backends.get_backend("cuda")
            backend.launch = functools.partial(_noting, backend.launch, launched)
            frame = backend.put(frame)
            machine.counts.clear()
            call(frame)
        counts, most = machine.counts, max(_registers(kernel, frame.dtype.name) for kernel in launched)
        shown = re.sub(" 16$", ", 16-bit", name)
        row(
            shown,
            len(launched),
            counts["launches"] - len(launched),
            counts["waits"],
            f"{counts['bytes'] / frame.size:.1f}",
            most,
            max(machine.shared.values()),
        )


@functools.cache
def _registers(name: str, dtype: str) -> int:
    """Of the variant for this type; where the kernel works on another, the most of any."""
    file, kernel = name.split(".")
    types = [dtype] if dtype in launcher.VARIANTS[file] else launcher.VARIANTS[file]
    return max(compile_for(launcher.source(file, each), "sm_89")[kernel]["registers"] for each in types)


def _noting(
    launch: functools.partial[None], launched: list[str], name: str, *arguments: object, **keywords: int
) -> None:
    launched.append(name)
    launch(name, *arguments, **keywords)
