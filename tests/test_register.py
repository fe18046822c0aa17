"""What every operation promises, tested over the whole register."""

import gc
import inspect
import re
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist
from gpuhist import Pipeline, Step
from gpuhist.backends import get_backend
from gpuhist.core.call import Call
from gpuhist.core.stage import Work
from gpuhist.ops import adaptive, registry

from .register import CASES, SHAPE, STEP_CASES, Case, cases, scene

MASK = np.tri(*SHAPE, 8, dtype=bool)
ON_THE_HOST = pytest.mark.parametrize("name", ["numpy", "cpu"])


def each(*keywords, **options):
    return pytest.mark.parametrize(("case", "dtype"), cases(*keywords, **options), ids=str)


def outcome(call, *arguments, **keywords):
    try:
        return call(*arguments, **keywords)
    except ValueError:
        return None


@ON_THE_HOST
@each(dtypes=("u1", "f4", "f8"))
@pytest.mark.parametrize("channels", [None, 3])
def test_a_frame_does_not_depend_on_its_company(rng, case, dtype, channels, name):
    """To the last bit, whatever the other frame holds."""
    frames = scene(rng, dtype, frames=2, channels=channels)
    oddities = [(np.nan, {}), (1 + 1e-7, {}), (1.5, {}), (np.inf, {})] if frames.dtype.kind == "f" else []
    for value, keywords in [*oddities, (200, {"nodata": 200})]:
        frames[1, 2, 3] = value
        if (together := outcome(case, frames, backend=name, **keywords)) is not None:
            alone = [case(frame, backend=name, **keywords) for frame in frames]
            assert_array_equal(together, alone, f"beside {value}")


@ON_THE_HOST
@pytest.mark.parametrize("later", ["equalize", "homomorphic", "guided_filter:size=3,eps=0.01"])
def test_nor_does_it_in_a_chain_that_takes_floats_of_any_size(rng, later, name):
    frames, pipeline = scene(rng, "f4", channels=3), Pipeline(["stretch:in_range=0..0.2", later], backend=name)
    frames[1] *= 20
    assert_array_equal(pipeline(frames), [pipeline(frame) for frame in frames])


def test_floats_off_the_scale_are_stretched_by_channels_and_others_by_luma(backend, rng):
    frames = scene(rng, "f4", channels=3)
    frames[1, 0, 0, 0] = 1.01
    result, by_channels = gpuhist.stretch(frames, (0, 0.2)), (frames / 0.2).clip(0, 1)
    assert_allclose(result[1], by_channels[1], atol=1e-6)
    assert_array_equal(result[::2], gpuhist.stretch(frames[::2], (0, 0.2), color="luma"))
    assert_allclose(gpuhist.stretch(frames, (0, 0.2), pool=True), by_channels, atol=1e-6)


@each("out")
def test_out_may_overlap_any_array_argument(rng, case, dtype, monkeypatch):
    """The argument lies where the first frame's result goes, and is still needed for the later frames."""
    monkeypatch.setattr(get_backend("numpy"), "chunk_size", 1)
    frames = scene(rng, dtype)
    options = case.options(frames, {}) | ({"mask": MASK} if case.takes("mask") else {})
    options["image"] = frames
    expected = case.function(**options, backend="numpy")
    results = expected if isinstance(expected, tuple) else [expected]
    for key, array in options.items():
        if isinstance(array, np.ndarray):
            memory = np.zeros(array.nbytes + results[0].nbytes + 8, np.uint8)
            shared = memory[: array.nbytes].view(array.dtype).reshape(array.shape)
            shared[...] = array
            out = memory[8:][: results[0].nbytes].view(results[0].dtype).reshape(results[0].shape)
            out = (out, np.empty_like(out)) if isinstance(expected, tuple) else out
            case.function(**options | {key: shared}, out=out, backend="numpy")
            assert_array_equal(out, expected, f"out overlaps {key}")


@pytest.mark.parametrize("key", ["guide", "mask"])
def test_out_may_be_a_guide_or_a_mask_for_each_frame(backend, rng, key):
    frames, other = scene(rng, "u1"), rng.integers(0, 2, (3, *SHAPE), np.uint8) * np.uint8(200)
    expected = gpuhist.guided_filter(frames, 5, 0.01, **{key: other.copy()})
    other = get_backend().put(other)
    gpuhist.guided_filter(get_backend().put(frames), 5, 0.01, **{key: other}, out=other)
    assert_array_equal(gpuhist.gamma(other, 1).tolist(), expected)


def counted_part(case, result):
    return result if case.name in ("histogram", "moment", "contrast") else result[:, MASK]


@ON_THE_HOST
@each("mask")
@pytest.mark.parametrize("channels", [None, 3])
@pytest.mark.parametrize("pool", [False, True])
def test_what_a_mask_leaves_out_has_no_effect_on_the_rest(rng, case, dtype, channels, pool, name):
    frames = scene(rng, dtype, channels=channels)
    keywords = {"pool": True} if pool and case.takes("pool") and "method" not in case.own else {}
    results = []
    for value in (0, 255 if dtype == "u1" else 1, *([1.5] if "in_range" in case.own and dtype == "f4" else [])):
        frames[:, ~MASK] = value
        results.append(counted_part(case, case(frames, mask=MASK, backend=name, **keywords)))
    for result in results[1:]:
        assert_array_equal(result, results[0])


@each(among=STEP_CASES, dtypes=["u1"])
@pytest.mark.parametrize("bars", [False, True])
def test_nor_does_it_over_time(rng, case, dtype, bars):
    """Flashes and cuts under the mask would move the averages. Bars would mirror the masked pixels into windows."""
    frames, mask = scene(rng, dtype, frames=12) + 40, MASK.copy()
    if bars:
        frames[:, :4] = frames[:, -4:] = 0
        mask[:4] = True
    step = Step(case.name, **case.options(frames, {}))
    smoothing, results = 0 if "dtype" in case.own else 4, []
    for gains in (np.ones(12), rng.random(12)):
        frames[:, ~mask] = (gains[:, None] * rng.integers(100, 255, np.count_nonzero(~mask))).astype(dtype)
        results.append(Pipeline(["deflicker", step], smoothing, bars=bars, backend="numpy")(frames, mask=mask)[:, mask])
    assert_array_equal(*results)


def test_the_default_still_enhances_what_is_masked(backend, rng):
    frames = scene(rng, "u1", channels=3)
    result = gpuhist.auto_enhance(frames, mask=MASK)
    assert result[:, ~MASK].mean() > 2 * frames[:, ~MASK].mean()
    assert_array_equal(result, gpuhist.auto_enhance(frames, mask=MASK, backend="numpy"))


@ON_THE_HOST
@each()
@pytest.mark.parametrize("channels", [None, 3])
def test_nor_does_the_value_under_no_data(rng, case, dtype, channels, name):
    frames = scene(rng, dtype, channels=channels)
    hidden = np.broadcast_to(~MASK if channels is None else ~MASK[..., None], frames.shape)
    first, second = (
        case(np.ma.array(np.where(hidden, value, frames).astype(dtype), mask=hidden), backend=name)
        for value in (0, 200)
    )
    assert_array_equal(*(counted_part(case, np.asarray(result)) for result in (first, second)))


WINDOW_CASES = [case for case in CASES if case.takes("size", "border") and "guide" not in case.own]


@each(among=WINDOW_CASES)
def test_masked_pixels_keep_their_values_in_every_window_step(backend, rng, case, dtype):
    frames = scene(rng, dtype)
    if case in STEP_CASES:
        result = Pipeline(Step(case.name, **case.options(frames, {})))(frames, mask=MASK)
        assert_array_equal(result[:, ~MASK], frames[:, ~MASK])


@pytest.mark.parametrize("case", WINDOW_CASES, ids=str)
@pytest.mark.parametrize("mask", [None, MASK], ids=["whole", "masked"])
def test_the_constant_border_is_0_in_the_images_own_units(backend, rng, case, mask):
    """Kernels count int16 from -32768, and take floats as they are. So the same values as floats are the measure."""
    frames = rng.integers(-9000, 20000, (2, *SHAPE)).astype(np.int16)
    keywords = {"border": "constant", "mask": mask, "value_range": (-32768, 32767)}
    found, expected = case(frames, **keywords), case(frames.astype(np.float64), **keywords, backend="numpy")
    assert_allclose(found, expected, rtol=1e-5, atol=0 if found.dtype == bool else 0.52)


@each()
@pytest.mark.parametrize("channels", [None, 3])
@pytest.mark.parametrize("chunks", [(2, -1, -1), (2, 12, 14)], ids=["frames", "pieces"])
def test_dask_equals_memory(rng, case, dtype, channels, chunks):
    frames = scene(rng, dtype, channels=channels)
    gaps, off_scale = frames.copy(), frames.copy()
    gaps[1, :9, :5], off_scale[1, 0, 0] = 200, 2
    trials = [(frames, {}), (gaps, {"nodata": 200}), (np.ma.masked_equal(gaps, 200), {}), (off_scale, {})]
    trials += [(frames, {"mask": MASK}), (frames, {"mask": np.ma.array(MASK | True, mask=~MASK)})] * case.takes("mask")
    trials += [(off_scale, {"pool": True})] * case.takes("pool")
    for image, keywords in trials:
        if (expected := outcome(case, image, **keywords)) is None:
            continue
        try:
            lazy = case(da.from_array(image, (*chunks, -1)[: image.ndim], asarray=False), **keywords)
        except ValueError as error:
            assert "rechunk" in str(error) and chunks[1] > 0
            continue
        found = lazy.compute()
        if found.dtype.kind == "f" and chunks[1] > 0 and image is not frames:  # a piece cannot tell which sums to use
            assert_allclose(found, expected, rtol=1e-5, atol=1e-9)
        else:
            assert_array_equal(np.asarray(found), np.asarray(expected), str(keywords))
        assert case.name == "local_stats" or np.ma.is_masked(found) == np.ma.is_masked(expected)


def as_arrays(value, wrap):
    if isinstance(value, tuple | list):
        return type(value)(as_arrays(each, wrap) for each in value)
    return wrap(value) if isinstance(value, int | float) else value


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_number_may_be_an_array_of_no_axes(backend, rng, case):
    frames = scene(rng, "u1", frames=1, channels=3)
    defaults = {name: each.default for name, each in case.parameters.items() if each.default is not each.empty}
    shared = {"levels": 256, "value_range": (0, 255), "nodata": 7, "channel_axis": -1, "alpha": False}
    own = {name: value for name, value in (defaults | case.options(frames, {})).items() if name not in shared}
    wrapped = {name: as_arrays(value, get_backend().xp.array) for name, value in (own | shared).items()}
    assert_array_equal(case(frames, **wrapped), case(frames, **own | shared))
    if case in STEP_CASES:
        names = list(inspect.signature(gpuhist.steps.STEPS[case.name].build).parameters)
        steps = [Step(case.name, **{name: options[name] for name in names}) for options in (wrapped, own)]
        assert steps[0] == steps[1] and str(steps[0]) == str(steps[1])


def test_so_may_a_reduction_of_dask_and_the_settings_of_a_pipeline_or_a_file(rng, tmp_path):
    frames = scene(rng, "u1")
    mean = gpuhist.moment(da.from_array(frames[0]), 1)
    assert_array_equal(gpuhist.gamma(frames, mean / 50), gpuhist.gamma(frames, frames[0].mean() / 50))
    assert_array_equal(Pipeline("equalize", np.array(3), bars=np.array(False))(frames), Pipeline("equalize", 3)(frames))
    assert_array_equal(gpuhist.bit_planes(frames, np.array(4)), frames & 16)
    np.save(tmp_path / "in.npy", frames[0])
    numbers = {"levels": np.array(256), "depth": np.array(16), "nodata": np.array(9.0), "pool": np.array(True)}
    assert gpuhist.enhance_file(tmp_path / "in.npy", tmp_path / "out.tif", **numbers).frames == 1
    with pytest.raises(TypeError, match="exponent is"):
        gpuhist.gamma(frames, np.array([0.5]))


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_call_is_prepared_once(rng, case, monkeypatch):
    frames, prepared = scene(rng, "u1"), []
    options = case.options(frames, {})
    is_plain = not any(
        isinstance(value, np.ndarray | gpuhist.ColorLut) or callable(value) for value in options.values()
    )
    call = (lambda x: case(x, backend="numpy")) if is_plain else Pipeline(Step(case.name, **options), backend="numpy")
    call(frames)
    monkeypatch.setattr(Work, "fitted", lambda *given, real=Work.fitted: prepared.append(1) or real(*given))
    call(frames.copy())
    assert prepared == []
    call(frames[:, 1:] if "guide" not in options else frames[1:])
    assert prepared


def test_what_is_kept_is_bounded_and_tells_types_apart(rng, monkeypatch):
    def calls():
        gc.collect()
        return sum(type(each) is Call for each in gc.get_objects())

    frame, before = scene(rng, "u1")[0], calls()
    for exponent in np.linspace(0.5, 2, 700).tolist():
        gpuhist.gamma(frame, exponent, backend="numpy")
    assert calls() - before <= 256
    gpuhist.median(frame, (3, 1))
    for wrong in ((3.0, 1), (3, True)):
        with pytest.raises(TypeError, match="whole number"):
            gpuhist.median(frame, wrong)


def test_an_overshoot_is_told_to_clip(rng):
    resized = np.linspace(-0.02, 1.03, 256, dtype=np.float32).reshape(16, 16)
    with pytest.raises(ValueError, match="pass clip=True"):
        gpuhist.clahe(resized)
    with pytest.raises(ValueError, match=r"pass value_range=\(-5"):
        gpuhist.clahe(resized * 255)


def test_the_docs_window_operation_keeps_these_promises(rng, monkeypatch):
    page = (Path(__file__).parent.parent / "docs/architecture.md").read_text("utf-8")
    for register in (registry.OPERATIONS, registry.STEPS):
        monkeypatch.setitem(register, "local_detail", None)  # so that it is taken out again
    exec(re.search(r"(?s)```text\n(def _local_detail.*?)```", page)[1], dict(vars(adaptive)))
    case, frames = Case("local_detail"), scene(rng, "u1")
    assert_array_equal(case(frames), np.floor(frames - gpuhist.local_mean(frames, (3, 4)) + 128))
    assert_array_equal(case(frames, mask=MASK)[:, ~MASK], frames[:, ~MASK])
    test_what_a_mask_leaves_out_has_no_effect_on_the_rest(rng, case, "u1", 3, False, "cpu")
    test_the_constant_border_is_0_in_the_images_own_units(None, rng, case, MASK)
    test_dask_equals_memory(rng, case, "f4", 3, (2, 12, 14))
