"""Freezing steps. They take their statistics from a pool of the frames, and then run on a lattice of all colours."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...base import checks
from ...base.arrays import Array
from ...base.scale import Scale
from ...base.types import ColorKeywords
from ...core.frames import Frames
from ...core.pool import Pool
from ...core.stage import Reads, Stage
from ...ops.color_table import ColorLut
from ...steps import Step, chain_of, steps_of
from ..settings import DEFAULT_STEPS
from .matching import matched
from .samples import like, samples_of, shares_of

#: The points on a side of a cube. At 8 bits, 52 fall on whole levels.
_POINTS, _POINTS_FOR_BYTES = 65, 52
#: About how many pixels stand for a camera.
_MATCHED = 200_000


def _can_freeze(step: Step) -> bool:
    work = step._work
    if not isinstance(work, Stage) or work.per_frame:
        raise ValueError(
            f"step {step} does not give one picture like its input; a table holds no such step, so drop it"
        )
    return work.window is None and work.reads in (Reads.WINDOW, Reads.HISTOGRAM, Reads.SAMPLES)


class _Frozen:
    """Some steps, with the statistics of some frames."""

    def __init__(self, steps: Sequence[Step], samples: Sequence[Frames], shared: Mapping[str, Any]) -> None:
        self._chain, self._shared = chain_of(steps) if steps else None, shared
        self._pool = Pool(together=True)
        self._pool.filled(lambda _: [self(each) for each in samples])

    def __call__(self, frames: Frames) -> Array:
        """From 0 to 1."""
        if self._chain:
            frames = like(self._chain(frames, self._shared, pool=self._pool)[0], frames.format.scale)
        return shares_of(frames)


def _lattice(scale: Scale, colors: int, is_cube: bool) -> Frames:
    count = scale.levels if not is_cube else _POINTS_FOR_BYTES if scale.levels == 256 else min(_POINTS, scale.levels)
    values = np.linspace(scale.low, scale.high, count)
    values = (values if scale.floating else np.rint(values)).astype(scale.dtype)
    if is_cube:
        return like(
            np.stack(np.meshgrid(values, values, values, indexing="ij"), axis=3).reshape(1, count**2, count, 3), scale
        )
    return like(values[None, None, :, None].repeat(colors, axis=3), scale)


def _some_colors(pictures: Sequence[Array], levels: int, colors: int) -> Array:
    """A seeded choice, with each level spread over its own width."""
    rng, each = np.random.default_rng(0), _MATCHED // len(pictures) + 1
    rows = (picture.reshape(-1, picture.shape[-1]) for picture in pictures)
    found = np.concatenate([own if len(own) <= each else own[rng.integers(len(own), size=each)] for own in rows])
    if not len(found := found[~np.isnan(found).any(axis=1)]):
        raise ValueError("there are no pixels to match")
    if found.shape[1] > colors:
        found = found @ [[0.299], [0.587], [0.114]]
    return np.broadcast_to(found + (rng.random(found.shape) - 0.5) / (levels - 1), (len(found), colors))


def _left_out(steps: Sequence[Step], first: Frames, shared: Mapping[str, Any]) -> list[str]:
    """A note on what no table can hold, if that shows in the first frame."""
    names = [step.name for step in steps if not _can_freeze(step)]
    parts = [
        f"the local corrections and denoising of {step.name}" for step in steps if step._work.reads is Reads.SAMPLES
    ]
    if not (names or parts):
        return []
    frame = like((first.array if first.masked is None else first.masked)[:1], first.format.scale)
    alone = [step for step in steps if step._work.reads is not Reads.EARLIER_FRAMES]
    whole = shares_of(like(chain_of(alone)(frame, shared)[0], frame.format.scale) if alone else frame)
    error = 255 * np.nanmean(abs(whole - _Frozen(list(filter(_can_freeze, steps)), [frame], shared)(frame)))
    if not names and error < 0.5:
        return []
    return [
        f"a table cannot hold {' or '.join(names + parts)}; "
        f"leaving that out changes the first frame by {error:.1f} levels of 255 on average"
    ]


def frozen(source: Any, given: Any, to: Any, at: float | None, shared: dict[str, Any]) -> tuple[ColorLut, list[str]]:
    for key in shared.keys() - ColorKeywords.__optional_keys__:
        raise TypeError(checks.unknown_name("fit", "argument", key, sorted(ColorKeywords.__optional_keys__)))
    steps = () if given is None and to is not None else steps_of(DEFAULT_STEPS if given is None else given)
    kept, samples = list(filter(_can_freeze, steps)), samples_of(source, at, shared, "source")
    scale, colors = samples[0].format.scale, samples[0].format.colors
    if colors not in (1, 3):
        raise ValueError(f"source has {colors} bands, but a table is for grey or RGB; fit each band alone")
    keywords = {key: shared.get(key) for key in ("color", "backend")}
    through = _Frozen(kept, samples, keywords)
    call = chain_of(kept).prepared(samples[0].format, keywords["color"]) if kept else None
    mixes = call is not None and any(stage.color != "channels" or stage.takes_rgb for stage in call.stages)
    lattice = _lattice(scale, colors, is_cube := colors == 3 and (mixes or to is not None))
    table = through(lattice).reshape(-1, colors)
    if to is not None:
        others = samples_of(to, None, shared if type(to) is type(source) else {}, "to")
        own = _some_colors([through(each) for each in samples], scale.levels, colors)
        table = matched(table, own, _some_colors(list(map(shares_of, others)), others[0].format.scale.levels, colors))
    shape = (lattice.format.width,) * 3 + (3,) if is_cube else (-1, 3) if colors == 3 else (-1,)
    title = " + ".join([step.name for step in kept] + ["matched"] * (to is not None))
    return ColorLut(table.reshape(shape), title=title), _left_out(steps, samples[0], keywords)
