"""The homomorphic filter: by its few lowest frequencies where those suffice, else by a full transform."""

import numpy as np

from ....base.arrays import Array
from ....base.per_frame import varies
from ....base.scale import Scale
from ...portable.spectrum import Filter
from ...threads import parts_for, run_parts
from ..runtime.jit import read_only
from .fft import Transforms
from .logs import take_logs, undo_logs
from .low_frequencies import filter_frames
from .waves import reach_of

#: With more basis waves than this down the frame, a full transform is cheaper.
_MOST_WAVES = 400
#: The error allowed in H: a tenth of a level at 8 bits, and otherwise float32's precision.
_BYTE_ERROR, _DEEP_ERROR = 1e-4, 2e-7


class Spectrum(Transforms):
    def homomorphic(self, values: Array, scale: Scale, spec: Filter, has_nan: bool, out: Array) -> None:
        if has_nan or values.dtype == np.float64:
            super().homomorphic(values, scale, spec, has_nan, out)
            return
        (_, height, width), parts = values.shape, parts_for(8 * values.size)
        values, ends, half = read_only(values), (float(scale.black), float(scale.white)), 0.0 if scale.floating else 0.5
        error = _BYTE_ERROR if scale.work == np.uint8 else _DEEP_ERROR
        if not varies(*spec) and 2 * reach_of(spec, error) * max(height, width / 4) / min(height, width) <= _MOST_WAVES:
            filter_frames(values, ends, half, spec, error, parts, out)
            return
        logs = np.empty(values.shape, np.float32)
        run_parts(take_logs, parts, values, ends, logs)
        run_parts(undo_logs, parts, np.ascontiguousarray(self.filter_logs(logs, spec)), ends, half, out)
