"""The one recurrence that all smoothing over time is made of."""

import numpy as np

from ...base.arrays import Array, to_host
from .base import Base

#: Distances are summed as integers, in these parts of a unit, so that the order of summing does not matter.
DISTANCE_STEPS = 256


class Recurrence(Base):
    def moving_average(self, values: Array, weights: Array, state: Array, side: Array) -> Array:
        """The averages over time of `values`, of shape (frames, groups, size), in their own type.

        The average is the frame's own value plus a lag, which has a recent and an older part. Each row of `weights`
        starts with (keep, follow, taper, new_epoch, held), and a frame goes like this:

        1. The recent part grows by the last value less the frame's own, and the older is multiplied by `taper`.
        2. Both are multiplied by `keep`; or by less, so that the group's average moves at least `follow` times as far
           as its value did.
        3. With `new_epoch`, the recent part becomes the older. If `held`, the state stays as it was.

        `state[side]` holds the last value and the two parts. The other side is set to those after these frames. A
        closed form would round differently for each batch size, so this goes frame by frame.
        """
        xp, before = self.xp, int(side[0])
        (last, recent, older), out = state[before], xp.empty_like(values)

        def distance(gaps: Array) -> Array:
            return (abs(gaps) * DISTANCE_STEPS).astype(np.int64).sum(axis=1, keepdims=True)

        for frame, (keep, follow, taper, new_epoch, held) in enumerate(to_host(weights)[:, :5].tolist()):
            own = values[frame].astype(np.float64)
            newer, fading = recent + (last - own), taper * older
            kept = keep
            if follow:
                kept = xp.clip(1 - follow * distance(last - own) / xp.maximum(distance(newer + fading), 1), 0, keep)
            newer, fading = kept * newer, kept * fading
            shown = own + (newer + fading)
            out[frame] = shown if values.dtype.kind == "f" else shown + 0.5
            if not held:
                last, recent, older = (own, xp.zeros(own.shape), newer) if new_epoch else (own, newer, fading)
        for place, part in enumerate((last, recent, older)):
            state[1 - before, place] = part
        return out
