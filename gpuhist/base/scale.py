"""The level scale of an image: which values are black and white, and how many levels lie between."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from . import checks
from .arrays import Array, on_device

MAX_LEVELS = 65536
#: The share of the scale by which a few operations in float32 may overshoot it.
_ROUNDING = 1e-6
#: The share by which a bicubic or Lanczos resize may.
_OVERSHOOT = 0.3
_BYTE, _WORD = np.dtype(np.uint8), np.dtype(np.uint16)
_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)


def code_type(levels: int) -> np.dtype[Any]:
    """The type that holds levels 0..L-1. Kernels rely on it being uint8 exactly when L <= 256."""
    return _BYTE if levels <= 256 else _WORD


@dataclass(frozen=True)
class Scale:
    """`levels` grey levels from `low` to `high`, in the units of an image of type `dtype`.

    Primitives see integers as codes 0..L-1, and floats as they are. `work` is that type, and
    `black` and `white` are the ends of the scale in it.
    """

    dtype: np.dtype[Any]
    levels: int
    low: float
    high: float
    #: The caller named the scale, so a reference image of the same type shares it.
    named: bool = False
    #: Values outside the scale are clipped rather than refused, as video's overshoots must be.
    clips: bool = False
    #: The caller gave `levels` for floats, rather than leave the default.
    levels_named: bool = False
    #: The pixels were turned into working values beforehand, and are handed back as such.
    encoded: bool = False
    #: For a value off the scale, where `levels` and `value_range` would not help. "{levels}" stands for enough levels.
    advice: str = field(default="", compare=False)

    floating: bool = field(init=False)
    work: np.dtype[Any] = field(init=False)
    black: float = field(init=False)
    white: float = field(init=False)
    #: What turns a working value back into the image's units.
    offset: int = field(init=False)
    #: Whether every value of the type lies on the scale.
    full: bool = field(init=False)
    #: Whether the image's values are working values already.
    plain: bool = field(init=False)

    def __post_init__(self) -> None:
        # Not `cached_property`: in Python 3.11 it takes a lock, which a forked child could inherit held.
        floating, size = self.dtype.kind == "f", self.dtype.itemsize
        work = (_SINGLE if size <= 4 else _DOUBLE) if floating else code_type(self.levels)
        offset, full = 0 if floating else int(self.low), not floating and self.levels == 1 << 8 * size
        vars(self).update(
            floating=floating,
            work=work,
            black=self.low if floating else 0,
            white=self.high if floating else self.levels - 1,
            offset=offset,
            full=full,
            plain=self.encoded or (self.dtype == work and offset == 0 and (full or not self.clips)),
        )


class Quantizer(NamedTuple):
    """A scale of floats, as kernels take it."""

    low: float
    high: float
    levels_per_unit: float
    top: int


def quantizer_of(scale: Scale) -> Quantizer:
    low, high, top = float(scale.low), float(scale.high), scale.levels - 1
    return Quantizer(low=low, high=high, levels_per_unit=top / (high - low), top=top)


_DEFAULTS = {
    np.dtype(kind): Scale(np.dtype(kind), levels, low, high)
    for kind, levels, low, high in [
        (np.uint8, 256, 0, 255),
        (np.uint16, 65536, 0, 65535),
        (np.int16, 65536, -32768, 32767),
        (np.float16, MAX_LEVELS, 0.0, 1.0),
        (np.float32, MAX_LEVELS, 0.0, 1.0),
        (np.float64, MAX_LEVELS, 0.0, 1.0),
    ]
}


def scale_of(dtype: np.dtype[Any], levels: Any = None, value_range: Any = None, name: str = "image") -> Scale:
    """The scale that `levels` and `value_range` give to an image of this type."""
    dtype = dtype if dtype.isnative else dtype.newbyteorder("=")
    default = _DEFAULTS.get(dtype)
    if default is None and dtype.kind not in "iu":
        cure = "use .astype('uint8') and levels=2" if dtype.kind == "b" else "pass integers or floats"
        raise TypeError(f"{name} has dtype {dtype}; {cure}")
    if levels is None and value_range is None:
        if default is None:
            raise TypeError(
                f"{name} has dtype {dtype}, which has no default scale; "
                "pass levels (256 for values 0..255) or value_range, or convert it to uint8 or uint16"
            )
        return default
    if levels is not None:
        levels = checks.integer("levels", levels, 2, MAX_LEVELS)
    if dtype.kind == "f":
        low, high = (0.0, 1.0) if value_range is None else checks.interval("value_range", value_range)
        return Scale(dtype, levels or MAX_LEVELS, low, high, named=True, levels_named=levels is not None)
    low, high = (0, levels - 1) if value_range is None else _integer_range(value_range, levels)
    held = np.iinfo(dtype)
    if low < held.min or high > held.max:
        given = f"levels is {levels}" if value_range is None else f"value_range is {value_range!r}"
        raise ValueError(f"{given}, but {dtype} holds {held.min}..{held.max}; narrow it or use a wider type")
    return Scale(dtype, high - low + 1, low, high, named=True)


def _integer_range(value_range: Any, levels: int | None) -> tuple[int, int]:
    low, high = checks.interval("value_range", value_range)
    count = high - low + 1
    if not (low.is_integer() and high.is_integer()):
        raise ValueError(f"value_range is {value_range!r}, but the image holds integers; pass whole numbers")
    if count > MAX_LEVELS:
        raise ValueError(
            f"value_range is {value_range!r}, which is {count:.0f} levels; "
            f"pass at most {MAX_LEVELS}, or convert the image to float"
        )
    if levels not in (None, count):
        raise ValueError(f"levels is {levels}, but value_range {value_range!r} has {count:.0f}; pass only one")
    return int(low), int(high)


def check_values(
    values: Array, scale: Scale, name: str, extremes: Callable[[Array], tuple[Any, Any, bool]]
) -> tuple[Scale, bool]:
    """Refuse a value outside the scale. It returns the scale to work with, and whether there may be a NaN.

    That scale clips if floats lie a rounding error outside, as resizing leaves them. Unless the scale is the type's
    whole range, or clips, this waits for a device that holds the values. `extremes` is a backend's.
    """
    if scale.full or values.size == 0:
        return scale, False
    if scale.clips:
        return scale, scale.floating and (on_device(values) or extremes(values)[2])
    least, most, has_nan = extremes(values)
    # NumPy compares in the image's own precision, so float32(0.1) lies on the scale (0, 0.1).
    if not (least < scale.low or most > scale.high):
        return scale, has_nan
    if scale.floating:
        slack = rounding_slack(scale)
        if float(least) >= scale.low - slack and float(most) <= scale.high + slack:
            return replace(scale, clips=True), has_nan
    raise ValueError(_outside(scale, name, least, most))


def rounding_slack(scale: Scale) -> float:
    """How far floats may lie off their scale by rounding alone."""
    return max(_ROUNDING, 2 * float(np.finfo(scale.dtype).eps)) * (scale.high - scale.low)


def _outside(scale: Scale, name: str, least: Any, most: Any) -> str:
    found = f"{name} holds {most if most > scale.high else least!s}"
    if scale.floating or scale.low != 0:
        allowed = f"value_range=({scale.low}, {scale.high}) does not allow it"
    else:
        allowed = f"levels={scale.levels} allows 0..{scale.levels - 1}"
    if math.isinf(least) or math.isinf(most):
        cure = "replace infinities with NaN or a finite value"
    elif scale.advice:
        cure = scale.advice.format(levels=min(1 << int(most).bit_length(), MAX_LEVELS))
    elif not scale.floating and int(most) - min(int(least), scale.offset) >= MAX_LEVELS:
        cure = f"convert it to float and pass value_range=({least}, {most})"
    elif scale.floating and max(scale.low - least, most - scale.high) < _OVERSHOOT * (scale.high - scale.low):
        cure = "pass clip=True if that is an overshoot, as resizing leaves, or else a wider value_range"
    elif scale.floating or scale.low != 0 or least < 0:
        cure = f"pass value_range=({min(least, scale.low)!s}, {max(most, scale.high)!s})"
        cure += "" if scale.floating else " instead"
    else:
        cure = f"pass levels={1 << int(most).bit_length()} instead"
    return f"{found}, but {allowed}; {cure}"


def check_on_scale(name: str, values: Iterable[float], scale: Scale, whose: str = "image's") -> None:
    """Refuse an option whose values, in the image's units, lie off the scale."""
    for value in values:
        if not scale.low <= value <= scale.high:
            raise ValueError(f"{name} holds {value:g}; pass values on the {whose} scale, {scale.low}..{scale.high}")
