"""Fast, exact contrast enhancement for images and video, on a CUDA GPU or the CPU."""

import typing as _typing
from importlib import import_module as _import_module

from ._old_pickles import restore_old_names as _restore_old_names
from .backends.errors import BackendUnavailableError
from .backends.select import BackendInfo, available_backends, backend_info, use_backend
from .jobs.file import FileResult, enhance_file
from .jobs.frames import Frame, FrameStream, frames
from .jobs.freezing import fit
from .ops.adaptive import local_equalize, local_percentile, median
from .ops.auto import auto_enhance
from .ops.clahe import clahe
from .ops.color_lut import color_lut
from .ops.color_table import ColorLut
from .ops.curve import curve
from .ops.equalization import equalization_lut, equalize
from .ops.guided import guided_filter
from .ops.homomorphic import homomorphic
from .ops.local import local_enhance, local_enhance_mask, local_normalize
from .ops.local_stats import LocalStats, local_mean, local_stats
from .ops.lut import apply_lut
from .ops.measures import contrast, histogram, moment
from .ops.point import bit_planes, gamma, level_slice, log, piecewise, sigmoid, window
from .ops.pseudocolor import pseudocolor
from .ops.sharpen import sharpen
from .ops.specification import match, specification_lut, specify
from .ops.stretch import stretch
from .pipeline import Pipeline
from .steps import Step
from .views import compare

__version__ = "0.1.0"

__all__ = [
    "BackendInfo",
    "BackendUnavailableError",
    "ColorLut",
    "FileResult",
    "Frame",
    "FrameStream",
    "LocalStats",
    "Pipeline",
    "Step",
    "apply_lut",
    "auto_enhance",
    "available_backends",
    "backend_info",
    "bit_planes",
    "clahe",
    "color_lut",
    "compare",
    "contrast",
    "curve",
    "enhance_file",
    "equalization_lut",
    "equalize",
    "fit",
    "frames",
    "gamma",
    "guided_filter",
    "histogram",
    "homomorphic",
    "level_slice",
    "local_enhance",
    "local_enhance_mask",
    "local_equalize",
    "local_mean",
    "local_normalize",
    "local_percentile",
    "local_stats",
    "log",
    "match",
    "median",
    "moment",
    "piecewise",
    "pseudocolor",
    "sharpen",
    "sigmoid",
    "specification_lut",
    "specify",
    "stretch",
    "use_backend",
    "window",
]


if _typing.TYPE_CHECKING:
    from . import testing as testing
else:

    def __getattr__(name):
        """`gpuhist.testing` is loaded only when it is asked for."""
        if name == "testing":
            return _import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


# Pickles name an object's module. With this one, they go on loading when files move.
for _name in __all__:
    globals()[_name].__module__ = __name__
_restore_old_names(globals())
