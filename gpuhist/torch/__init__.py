"""gpuhist for PyTorch: every operation under its own name, and the modules `Pipeline` and `Random`.

Tensors go in and come out as (..., C, H, W), on the input's device and PyTorch's current stream. The smooth operations
have gradients. The others refuse a tensor that requires one, unless they get `gradient="straight_through"`.
"""

from collections.abc import Callable as _Callable

import torch as _torch

import gpuhist as _gpuhist

from ..steps import Step as Step  # programs and pickles name it here
from .functions import Stretch as _Stretch
from .functions import image_operation as _image_operation
from .functions import of_tensors as _of_tensors
from .functions import operation as _operation
from .modules import Pipeline as Pipeline
from .modules import Random as Random

apply_lut = _image_operation(_gpuhist.apply_lut)
auto_enhance = _image_operation(_gpuhist.auto_enhance)
bit_planes = _image_operation(_gpuhist.bit_planes)
clahe = _image_operation(_gpuhist.clahe)
color_lut = _image_operation(_gpuhist.color_lut)
contrast = _operation(_gpuhist.contrast, _torch.Tensor)
curve = _image_operation(_gpuhist.curve)
equalize = _image_operation(_gpuhist.equalize)
gamma = _image_operation(_gpuhist.gamma)
guided_filter = _image_operation(_gpuhist.guided_filter)
histogram = _operation(_gpuhist.histogram, _torch.Tensor)
homomorphic = _image_operation(_gpuhist.homomorphic)
level_slice = _image_operation(_gpuhist.level_slice)
local_enhance = _image_operation(_gpuhist.local_enhance)
local_enhance_mask = _operation(_gpuhist.local_enhance_mask, _torch.Tensor)
local_equalize = _image_operation(_gpuhist.local_equalize)
local_mean = _operation(_gpuhist.local_mean, _torch.Tensor)
local_normalize = _image_operation(_gpuhist.local_normalize)
local_percentile = _image_operation(_gpuhist.local_percentile)
log = _image_operation(_gpuhist.log)
match = _image_operation(_gpuhist.match)
median = _image_operation(_gpuhist.median)
moment = _operation(_gpuhist.moment, _torch.Tensor)
piecewise = _image_operation(_gpuhist.piecewise)
pseudocolor = _operation(_gpuhist.pseudocolor, _torch.Tensor)
sharpen = _image_operation(_gpuhist.sharpen)
sigmoid = _image_operation(_gpuhist.sigmoid)
specify = _image_operation(_gpuhist.specify)
window = _image_operation(_gpuhist.window)
local_stats = _operation(_gpuhist.local_stats, _gpuhist.LocalStats[_torch.Tensor])
stretch: _Stretch = _of_tensors(_gpuhist.stretch)
equalization_lut: _Callable[..., _torch.Tensor] = _of_tensors(_gpuhist.equalization_lut)
specification_lut: _Callable[..., _torch.Tensor] = _of_tensors(_gpuhist.specification_lut)

Pipeline.__module__ = Random.__module__ = __name__  # for pickles
