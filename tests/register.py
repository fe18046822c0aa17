"""A call of every operation in the register. A new operation is covered as soon as its required options have values."""

import inspect

import numpy as np

from gpuhist import ColorLut
from gpuhist.ops.registry import OPERATIONS, STEPS

SHAPE = (21, 26)
CUBE = ColorLut(np.sin(np.arange(192)).reshape(4, 4, 4, 3) ** 2)


def values_for(image, shared, name):
    """A value for each option that has no default, on the image's scale."""
    floating = image.dtype.kind == "f"
    low, high = shared.get("value_range") or ((0, 1) if floating else (0, 255))
    levels = int(shared.get("levels") or (65536 if floating else high - low + 1))
    at = lambda share: low + share * (high - low)  # noqa: E731
    return {
        "size": (3, 4),
        "order": 2,
        "percentile": 30,
        "function": np.sqrt,
        "exponent": 0.6,
        "eps": 0.01,
        "points": [(at(0.25), at(0.125))],
        "low": at(0.125),
        "high": at(0.75),
        "keep": (7, 5, 1),
        "target": np.sqrt,
        "reference": (np.arange(600).reshape(20, 30) ** 2 % 256).astype(np.uint8),
        "lut": CUBE if name == "color_lut" else np.arange(levels)[::-1],
    }


#: Options that send an operation down another path.
VARIANTS = {
    "equalize": [{"method": "exact"}],
    "stretch": [{"in_range": (0.125, 0.75)}, {"dtype": "uint8"}],
    "guided_filter": [{"guide": np.tri(*SHAPE)}],
    "local_enhance": [{"mean_range": (0, 1), "std_range": (0, 2)}],
    "local_enhance_mask": [{"mean_range": (0, 1), "std_range": (0, 2)}],
    "auto_enhance": [{"strength": 2, "denoise": 4}],
    "clahe": [{"tiles": 2}, {"tiles": 2, "method": "opencv"}],
    "local_percentile": [{"percentile": 100, "footprint": "disk", "size": 5}],
    "local_equalize": [{"footprint": "disk", "size": 5}],
    "color_lut": [{"lut": ColorLut([[0, 0.1, 1], [0.7, 0.2, 0.5], [1, 0.9, 0]])}],
    "histogram": [{"bins": 10}],
    "moment": [{"order": 1}],
}


def is_required(parameter):
    """A footprint may stand in for a size, and so what follows that has a default of None too."""
    return parameter.default is parameter.empty or (
        parameter.name in ("size", "percentile") and parameter.default is None
    )


class Case:
    def __init__(self, name, **options):
        self.name, self.function, self.own = name, OPERATIONS[name], options
        self.parameters = inspect.signature(self.function).parameters

    def __repr__(self):
        return "-".join([self.name, *self.own])

    def takes(self, *names):
        return all(name in self.parameters for name in names)

    def options(self, image, shared):
        values = values_for(image, shared, self.name)
        required = [name for name, each in list(self.parameters.items())[1:] if is_required(each)]
        return {name: values[name] for name in required} | self.own

    def __call__(self, image, **keywords):
        """Several results are stacked on a last axis."""
        result = self.function(image, **self.options(image, keywords) | keywords)
        return np.stack(result, axis=-1) if isinstance(result, tuple) else result

    def suits(self, dtype):
        return self.name != "bit_planes" or np.dtype(dtype).kind != "f"


CASES = [Case(name, **options) for name in OPERATIONS for options in [{}, *VARIANTS.get(name, [])]]
STEP_CASES = [case for case in CASES if case.name in STEPS]


def cases(*keywords, dtypes=("u1", "f4"), among=CASES):
    """Pairs of a case that takes these keywords, and a type that it takes."""
    return [(case, dtype) for case in among if case.takes(*keywords) for dtype in dtypes if case.suits(dtype)]


def scene(rng, dtype, *, frames=3, channels=None):
    """Dim and noisy, so that the default has work to do."""
    shape = (frames, *SHAPE) if channels is None else (frames, *SHAPE, channels)
    ramp = np.linspace(0.02, 0.12, SHAPE[1]).reshape(-1, *[1] * (channels is not None))
    light = ramp + 0.05 * rng.random(shape)
    return light.astype(dtype) if np.dtype(dtype).kind == "f" else (light * 255).astype(dtype)
