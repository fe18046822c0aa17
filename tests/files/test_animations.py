"""Animations keep every frame and its timing."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageSequence

from .. import slow
from .tools import SAME, clip, enhance, samples, times, vips


@pytest.mark.parametrize("suffix", [".gif", ".png", ".webp"])
def test_animations_keep_each_frame_and_its_timing(tmp_path, rng, suffix):
    frames = [Image.fromarray(slow.noise(rng, (12, 13))) for _ in range(3)]
    frames[0].save(
        tmp_path / f"in{suffix}", save_all=True, append_images=frames[1:], duration=[30, 200, 70], loop=3, lossless=True
    )
    enhance(tmp_path / f"in{suffix}", tmp_path / f"out{suffix}", "-s", "equalize")
    shown = [
        (np.asarray(frame.convert("L")), frame.info["duration"])
        for frame in ImageSequence.Iterator(Image.open(tmp_path / f"out{suffix}"))
    ]
    assert [duration for _, duration in shown] == [30, 200, 70] and Image.open(tmp_path / f"out{suffix}").info[
        "loop"
    ] == 3
    assert_array_equal([pixels for pixels, _ in shown], [slow.equalize(np.asarray(frame), 256) for frame in frames])
    assert "3 pages" in enhance(tmp_path / f"in{suffix}", tmp_path / "out.jpg", status=1)


def played(path):
    """Each frame as RGBA with its time, and the loops, as Pillow reads them."""
    with Image.open(path) as image:
        frames = [
            (np.asarray(frame.convert("RGBA")), frame.info.get("duration")) for frame in ImageSequence.Iterator(image)
        ]
        return np.array([pixels for pixels, _ in frames]), [time for _, time in frames], image.info["loop"]


@pytest.mark.parametrize("suffix", [".gif", ".png", ".webp"])
def test_frames_that_become_alike_stay_apart(tmp_path, suffix):
    first, *rest = (Image.new("L", (9, 7), level) for level in (10, 20, 30))
    first.save(
        tmp_path / f"in{suffix}", save_all=True, append_images=rest, duration=[30, 200, 70], loop=2, lossless=True
    )
    enhance(tmp_path / f"in{suffix}", tmp_path / f"out{suffix}", "-s", "level_slice:low=0,high=99")
    frames, *timing = played(tmp_path / f"out{suffix}")
    assert timing == [[30, 200, 70], 2] and frames.shape == (3, 7, 9, 4) and (frames == 255).all()


@pytest.mark.parametrize("cover", [False, True])
@pytest.mark.parametrize(("disposal", "blend"), [(0, 0), (1, 1), (2, 1), (0, 1)])
def test_partial_png_frames_are_laid_out_as_ffmpeg_does(tmp_path, rng, cover, disposal, blend):
    frames = slow.noise(rng, (12, 13, 4))[None].repeat(4, axis=0) | np.array([0, 0, 0, 255], np.uint8)
    for index in range(1, 4):
        frames[index:, 2 * index : 9, index:7] = (40 * index, 9, 9, 255) if index != 2 else 0
    first, *rest = map(Image.fromarray, frames)
    options = {"duration": 1000 / 30, "default_image": cover, "disposal": disposal, "blend": blend}
    first.save(tmp_path / "in.png", save_all=True, append_images=rest, **options)
    enhance(tmp_path / "in.png", tmp_path / "out.png", *SAME)
    # Pillow is no judge of the pixels: it does not clear a first frame that is to be restored, as the standard asks.
    assert_array_equal(samples(tmp_path / "out.png"), samples(tmp_path / "in.png"))
    assert played(tmp_path / "out.png")[1:] == played(tmp_path / "in.png")[1:]


def test_a_16_bit_animation(tmp_path):
    source = clip(tmp_path / "in.png", "-f", "apng", "-pix_fmt", "rgb48be", source="gradients=32x24:d=0.2:speed=0.2")
    enhance(source, tmp_path / "out.png", *SAME)
    assert_array_equal(samples(tmp_path / "out.png"), samples(source))
    assert len(samples(source)) == 5 * 32 * 24 * 6 and times(tmp_path / "out.png") == times(source)


def test_an_animated_webp_keeps_alpha_and_tags(tmp_path, rng):
    frames = slow.noise(rng, (2, 11, 13, 4)) | 1
    first, second = map(Image.fromarray, frames)
    tags = {"icc_profile": b"odd", "xmp": b"<x/>"}
    first.save(tmp_path / "in.webp", save_all=True, append_images=[second], duration=50, lossless=True, **tags)
    enhance(tmp_path / "in.webp", tmp_path / "out.webp", *SAME)
    assert_array_equal(vips(tmp_path / "out.webp", n=-1).numpy().reshape(frames.shape), frames)
    assert Image.open(tmp_path / "out.webp").info.items() >= tags.items()
