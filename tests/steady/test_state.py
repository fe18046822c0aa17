"""A timeline's state can be saved, and a video carried on from it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpuhist.core.frames import Frames
from gpuhist.io.settings import ReadOptions
from gpuhist.io.video import pixels
from gpuhist.io.video.reading import Stream
from gpuhist.jobs.settings import EnhanceOptions
from gpuhist.jobs.video.stream import Enhancement
from gpuhist.steps import chain_of, steps_of
from gpuhist.temporal.timeline import timeline_for

from ..files.tools import clip
from .scenes import Camera
from .test_promises import eventful

CHAIN = chain_of(steps_of(["deflicker", "stretch", "clahe:tiles=2", "auto_enhance"]))


def through(timeline, frames, times, backend=None):
    return CHAIN(Frames(frames, {}, times=times), {"backend": backend}, timeline)[0]


@pytest.mark.parametrize("stop", [1, 10, 20, 27], ids=["at the start", "in a flash", "in a fade", "after black"])
def test_it_carries_on_from_a_file_on_any_backend(backend, tmp_path, stop):
    frames = eventful(Camera("dull", 8, 0))[:, ::2, ::2]
    times = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.06, len(frames)))
    first, second, unbroken = (timeline_for(CHAIN, 0.2, bars=True) for _ in range(3))
    through(first, frames[:stop], times[:stop], "numpy")
    np.savez(tmp_path / "state.npz", **first.save())
    second.restore(np.load(tmp_path / "state.npz"))
    expected = through(unbroken, frames, times, "numpy")[stop:]
    assert_array_equal(through(second, frames[stop:], times[stop:]), expected)
    assert_array_equal(second.save()["scene"], unbroken.save()["scene"])
    assert not np.array_equal(
        through(timeline_for(CHAIN, 0.2, bars=True), frames[stop:], times[stop:], "numpy"), expected
    )


def test_the_state_of_other_frames_or_settings_is_refused():
    frames, timeline = eventful(Camera("dull", 8, 0))[:3], timeline_for(CHAIN, 5)
    through(timeline, frames, None)
    for other, given in [(timeline_for(CHAIN, 6), frames), (timeline_for(CHAIN, 5), frames[:, 1:])]:
        other.restore(timeline.save())
        with pytest.raises(ValueError, match="other frames or settings"):
            through(other, given, None)


def test_it_is_all_that_a_video_carries_from_frame_to_frame(tmp_path):
    source = clip(tmp_path / "in.mp4", source="testsrc2=size=96x64:duration=1,lutyuv=y=16+(val-16)/4,fade=out:12:12")

    def enhanced(part, state):
        stream = Stream([source], ReadOptions(), [])
        enhancement = Enhancement(stream.source, EnhanceOptions(), [])
        enhancement.timeline.restore(state)
        frames = [pixels.Converter().shown(each.copied()) for each in enhancement(iter(list(stream.frames())[part]))]
        stream.close()
        return frames, enhancement.timeline.save()

    (whole, _), (start, state) = enhanced(slice(None), {}), enhanced(slice(17), {})
    assert_array_equal(start + enhanced(slice(17, None), state)[0], whole)
