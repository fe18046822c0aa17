import numpy as np

HD = (1080, 1920)


def counted(machine, call, *arguments, **keywords):
    machine.counts.clear()
    call(*arguments, **keywords)
    return machine.counts.copy()


def ramp(shape, dtype="uint8"):
    """With the noise of a camera."""
    levels = np.linspace(60, 160, shape[-1]) + np.random.default_rng(0).normal(0, 6, shape)
    return (levels * {"uint8": 1, "uint16": 257, "float32": 1 / 255}[dtype]).astype(dtype)
