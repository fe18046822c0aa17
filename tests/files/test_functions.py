"""The caller's own function as a step, and frames in batches."""

import pickle

import av
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import gpuhist
from gpuhist import Pipeline
from gpuhist.backends import get_backend

from .test_frames import DIM, images
from .test_shaping import KEEP, SOUND
from .tools import clip, packets, samples, times, tool

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def inverted(batch):
    return ~batch


def boxed(batch):
    batch[:, 8:24, 16:32, :3] = np.iinfo(batch.dtype).max // 5 * 4
    return batch


@pytest.fixture
def source(tmp_path):
    return clip(tmp_path / "in.mp4", source=DIM, inputs=SOUND)


@pytest.mark.parametrize("shape", [(20, 30), (5, 20, 30), (20, 30, 3), (2, 20, 30, 3)], ids=str)
def test_in_a_pipeline_it_gets_a_batch_on_the_device(backend, rng, shape):
    frames, seen = rng.integers(40, 90, shape, np.uint8), []

    def spoiling(batch):
        seen.append((type(batch), batch.shape))
        batch //= 2
        return batch

    before, out = frames.copy(), np.empty_like(frames)
    pipeline = Pipeline([spoiling, "equalize", inverted, inverted, inverted, "gamma:exponent=2"])
    assert pipeline(frames, out=out) is out and isinstance(pipeline(frames), np.ndarray)
    assert_array_equal(out, gpuhist.gamma(255 - gpuhist.equalize(frames // 2), 2))
    assert_array_equal(frames, before)
    assert seen[0] == (get_backend().xp.ndarray, shape if shape[0] < 20 else (1, *shape))


def test_the_steps_on_each_side_are_smoothed_and_reset(rng):
    frames = (rng.integers(0, 60, (12, 24, 24)) + np.arange(12)[:, None, None] * 2 + 60).astype(np.uint8)
    pipeline = pickle.loads(pickle.dumps(Pipeline(["stretch", inverted, "equalize"], smoothing=4)))
    expected = Pipeline("equalize", smoothing=4)(255 - Pipeline("stretch", smoothing=4)(frames))
    for _ in range(2):
        assert_array_equal(np.concatenate([pipeline(frames[:5]), pipeline(frames[5:])]), expected)
        pipeline.reset()
    assert repr(pipeline) == "Pipeline(['stretch', 'inverted', 'equalize'], smoothing=4)"
    with pytest.raises(ValueError, match="map_blocks"):
        pipeline(da.from_array(frames))


@pytest.mark.parametrize("format", ["yuv420p", "yuv422p10le", "yuva420p", "gray", "gray10le", "gbrp", "yuv411p"])
@pytest.mark.parametrize("turn", [0, 90])
def test_it_sees_what_frames_gives_and_only_its_changes_reach_the_file(tmp_path, format, turn):
    plain = clip(tmp_path / "plain.mov", "-pix_fmt", format, "-c:v", "ffv1", "-t", 0.2, source=DIM, inputs=SOUND)
    tool("ffmpeg", "-i", plain, "-c", "copy", "-metadata:s:v", f"rotate={turn}", source := tmp_path / "in.mov")
    shown, seen = images(source, "equalize"), []
    shown = shown.reshape(*shown.shape[:3], -1)
    for name, steps in {"none": [], "same": [lambda batch: seen.append(batch.copy()) or batch], "box": [boxed]}.items():
        gpuhist.enhance_file(source, tmp_path / f"{name}.mkv", ["equalize", *steps], codec="ffv1")
    assert_array_equal(np.concatenate(seen), shown, strict=True)
    assert_array_equal(samples(tmp_path / "same.mkv"), samples(tmp_path / "none.mkv"))
    assert_array_equal(images(source, ["equalize", boxed]).reshape(shown.shape), boxed(shown.copy()))
    out, top = tmp_path / "box.mkv", np.iinfo(shown.dtype).max
    found, without = (images(path, KEEP).reshape(shown.shape) for path in (out, tmp_path / "none.mkv"))
    assert abs(found[:, 14:18, 22:26, :3].mean() / top - 0.8) < 0.004 * (1 if top == 255 else 0.5)
    assert_array_equal(found[:, 34:], without[:, 34:])
    assert_array_equal(found[:, :, 42:], without[:, :, 42:])
    assert packets(out, 1) == packets(source, 1) and len(times(out)) == 5


@pytest.mark.parametrize("options", [{}, {"start": 1.5}, {"pool": "file"}], ids=str)
def test_a_function_that_changes_nothing_changes_nothing(source, options):
    counts = []

    def counted(batch):
        counts.append(len(batch))
        return batch

    expected = images(source, "equalize", **options)
    assert_array_equal(images(source, [lambda batch: batch, "equalize", counted], **options), expected)
    assert sum(counts) == len(expected)


def test_pooling_on_both_sides_is_refused(source):
    with pytest.raises(ValueError, match="both sides"):
        gpuhist.frames(source, ["stretch", inverted, "equalize"], pool="file")


def test_stills_get_the_functions_very_result(source, tmp_path):
    gpuhist.enhance_file(source, tmp_path / "{frame}.png", ["stretch", inverted], duration=0.04)
    assert_array_equal(Image.open(tmp_path / "0.png"), 255 - images(source, "stretch")[0])


def test_a_still_is_seen_upright_and_keeps_its_tags(tmp_path, rng):
    picture, exif = rng.integers(0, 99, (40, 60, 3), np.uint8), Image.Exif()
    exif[0x112] = 6
    Image.fromarray(picture).save(tmp_path / "in.png", exif=exif)
    gpuhist.enhance_file(tmp_path / "in.png", tmp_path / "out.png", [boxed, "stretch"])
    out = Image.open(tmp_path / "out.png")
    assert out.getexif()[0x112] == 6
    assert_array_equal(np.rot90(out, -1), gpuhist.stretch(boxed(np.rot90(picture, -1)[None].copy())[0]))


@pytest.fixture(params=["Pipeline", "frames", "video", "still"])
def run_steps(request, source, tmp_path):
    Image.new("RGB", (8, 8)).save(tmp_path / "in.png")
    yield {
        "Pipeline": lambda steps: Pipeline(steps)(np.zeros((2, 8, 8, 3), np.uint8)),
        "frames": lambda steps: images(source, steps),
        "video": lambda steps: gpuhist.enhance_file(source, tmp_path / "out.mp4", steps),
        "still": lambda steps: gpuhist.enhance_file(tmp_path / "in.png", tmp_path / "out.png", steps),
    }[request.param]
    assert {path.stem for path in tmp_path.iterdir()} == {"in"}


@pytest.mark.parametrize("error", [KeyError("mine"), ValueError("mine"), MemoryError(), av.InvalidDataError(1, "mine")])
def test_its_error_reaches_the_caller_unchanged(run_steps, error):
    def failing(batch):
        raise error

    with pytest.raises(type(error)) as caught:
        run_steps(["equalize", failing])
    assert caught.value is error and not hasattr(error, "__notes__")


@pytest.mark.parametrize(
    ("function", "said"),
    [
        (lambda batch: None, "returned None"),
        (lambda batch: list(batch), "returned a list"),
        (lambda batch: batch[0], r"returned shape \(\d+, \d+, 3\)"),
        (lambda batch: batch / 2, "returned type float64.*type uint8"),
    ],
)
def test_a_wrong_result_is_named(run_steps, function, said):
    with pytest.raises((TypeError, ValueError), match=f"step <lambda> {said}"):
        run_steps(function)


@pytest.mark.parametrize("format", ["yuv420p", "gray"])
@pytest.mark.parametrize("size", [1, 16, 64])
def test_batches_hold_the_same_frames(tmp_path, format, size):
    source = clip(tmp_path / "in.mkv", "-pix_fmt", format, "-c:v", "ffv1", source=DIM)
    batches = list(gpuhist.frames(source, batch=size))
    assert [len(each.image) for each in batches] == [min(size, 50 - at) for at in range(0, 50, size)]
    assert all(each.image.flags.c_contiguous for each in batches)
    for field, singles in zip(zip(*batches, strict=True), zip(*gpuhist.frames(source), strict=True), strict=True):
        assert_array_equal(np.concatenate(field), singles)


def test_a_batch_ends_where_the_size_changes(tmp_path):
    for at, width in enumerate([8, 8, 9, 8]):
        Image.new("L", (width, 8)).save(tmp_path / f"{at}.png")
    assert [each.index.tolist() for each in gpuhist.frames(tmp_path, KEEP, batch=3)] == [[0, 1], [2], [3]]
    assert next(gpuhist.frames(tmp_path, KEEP, batch=4, size="4x6")).image.shape == (4, 6, 4)
    with pytest.raises(ValueError, match="batch is 0"):
        gpuhist.frames(tmp_path, batch=0)
    with pytest.raises(ValueError, match="device keeps frames on the GPU, but the backend is cpu"):
        gpuhist.frames(tmp_path, device=True, backend="cpu")
