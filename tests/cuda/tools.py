import gc

import numpy as np

from gpuhist.backends.cuda.runtime.device import _lasting_pool

HD = (1080, 1920)


def counted(machine, call, *arguments, **keywords):
    machine.counts.clear()
    call(*arguments, **keywords)
    return machine.counts.copy()


def ramp(shape, dtype="uint8"):
    """With the noise of a camera."""
    levels = np.linspace(60, 160, shape[-1]) + np.random.default_rng(0).normal(0, 6, shape)
    return (levels * {"uint8": 1, "uint16": 257, "float32": 1 / 255}[dtype]).astype(dtype)


def empty_pools(machine):
    """New ones take their place, since what earlier tests left alive may keep free pieces in the old.

    Their plans go too, which would otherwise make room in the middle of a test.
    """
    import cupy

    gc.collect()
    _lasting_pool(cupy).free_all_blocks()
    machine.pool.free_all_blocks()
    machine.pool = cupy.cuda.MemoryPool()
    cupy.cuda.set_pinned_memory_allocator(cupy.cuda.PinnedMemoryPool().malloc)
