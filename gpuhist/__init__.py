"""Fast, exact contrast enhancement for images and video, on a CUDA GPU or the CPU."""

from .backends.select import (
    BackendInfo,
    BackendUnavailableError,
    available_backends,
    backend_info,
    use_backend,
)
from .ops.adaptive import clahe, local_equalize, median
from .ops.equalization import equalization_lut, equalize
from .ops.homomorphic import homomorphic
from .ops.local import LocalStats, local_enhance, local_enhance_mask, local_mean, local_normalize, local_stats
from .ops.measures import contrast, histogram, moment
from .ops.point import apply_lut, bit_planes, gamma, level_slice, log, piecewise, stretch, window
from .ops.pseudocolor import pseudocolor
from .ops.specification import match, specification_lut, specify

__version__ = "0.1.0"
from .files import FileResult, enhance_file
from .pipeline import Pipeline
from .steps import Step
