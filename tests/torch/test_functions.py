import copy
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuhist
from gpuhist import Step
from gpuhist.backends.threads import thread_count
from gpuhist.ops.registry import OPERATIONS

from ..register import CUBE

pytestmark = pytest.mark.torch

ARGUMENTS = {
    "apply_lut": [np.arange(256)[::-1].copy()],
    "bit_planes": [7],
    "color_lut": [CUBE],
    "curve": [np.array([0, 0.8, 1])],
    "gamma": [0.5],
    "local_percentile": [3, 30],
    "guided_filter": [3, 0.01],
    "match": [np.eye(4, dtype=np.uint8)],
    "moment": [2],
    "piecewise": [[(9, 99)]],
    "specify": [np.arange(256)],
    **{name: [9, 99] for name in ("window", "level_slice")},
    **{name: [3] for name in ("median", "local_equalize", "local_mean", "local_stats", "local_normalize")},
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_operation_gives_what_it_gives_for_channels_last(torch, ours, batch, name):
    arguments = ARGUMENTS.get(name, [])
    found = getattr(ours, name)(
        batch, *(torch.tensor(each) if isinstance(each, np.ndarray) else each for each in arguments)
    )
    expected = getattr(gpuhist, name)(batch.permute(0, 2, 3, 1).numpy().copy(), *arguments)
    if name == "local_stats":
        found, expected = found.std, expected.std
    if name not in ("histogram", "moment", "contrast"):
        expected = expected.reshape(2, 12, 14, -1).transpose(0, 3, 1, 2)
    torch.testing.assert_close(found, torch.from_numpy(expected.copy()))
    assert pickle.loads(pickle.dumps(getattr(ours, name))) is getattr(ours, name)


@pytest.mark.parametrize("name", ["float16", "bfloat16", "float32"])
def test_floats_keep_their_type(torch, ours, batch, name):
    image = (batch / 255).to(getattr(torch, name))
    expected = torch.from_numpy(gpuhist.clahe(image.float().numpy(), channel_axis=1)).to(image.dtype)
    assert torch.equal(ours.clahe(image), expected) and torch.equal(ours.Pipeline("clahe")(image), expected)
    assert ours.clahe(image, out=image) is image and torch.equal(image, expected)


def test_masks_guides_and_tables(torch, ours, batch):
    mask, planes = batch[:, :1] > 99, batch.numpy()
    assert_array_equal(
        ours.equalize(batch, mask=mask), gpuhist.equalize(planes, mask=mask[:, 0].numpy(), channel_axis=1)
    )
    assert_array_equal(
        ours.guided_filter(batch, 3, 0.1, batch[:, :1]),
        gpuhist.guided_filter(planes, 3, 0.1, planes[:, 0], channel_axis=1),
    )
    assert torch.equal(
        ours.apply_lut(batch, ours.equalization_lut(ours.histogram(batch))), ours.equalize(batch, color="channels")
    )
    assert_array_equal(ours.equalize(batch[0, 0]), gpuhist.equalize(planes[0, 0]))


def test_there_is_no_gradient(torch, ours, batch):
    image = (batch / 255).requires_grad_()
    with pytest.raises(RuntimeError, match=r"has none; pass image.detach\(\)"):
        ours.equalize(image)
    with torch.no_grad():
        assert not ours.equalize(image).requires_grad
    with pytest.raises(TypeError, match="pass a tensor"):
        ours.equalize(batch.numpy())


def test_in_a_sequence_and_compiled(torch, ours, batch):
    model = torch.nn.Sequential(ours.Pipeline(["gamma:exponent=0.8", "clahe"]), torch.nn.Conv2d(3, 2, 3))
    image = batch / 255
    expected = model[1](torch.from_numpy(gpuhist.Pipeline(["gamma:exponent=0.8", "clahe"], channel_axis=1)(image)))
    torch.testing.assert_close(torch.compile(copy.deepcopy(model), backend="aot_eager")(image), expected)
    expected.sum().backward()
    assert model[1].weight.grad is not None
    doubled = torch.compile(lambda given: ours.equalize(given / 2) * 2, backend="aot_eager")
    torch.testing.assert_close(doubled(image), ours.equalize(image / 2) * 2)


@pytest.mark.filterwarnings("ignore:This process")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_in_a_data_loader(torch, ours, batch, start):
    pipeline = ours.Pipeline("clahe")
    expected = pipeline(batch)
    loader = torch.utils.data.DataLoader(batch, None, num_workers=1, collate_fn=pipeline, multiprocessing_context=start)
    assert torch.equal(torch.stack(list(loader)), expected)


def test_gpuhist_itself_loads_no_torch(torch):
    subprocess.run([sys.executable, "-c", "import sys, gpuhist; assert 'torch' not in sys.modules"], check=True)


def test_the_top_level_functions_work_under_compile(torch, batch):
    def enhanced(given):
        frames = gpuhist.Pipeline(["log", "stretch"], channel_axis=1)(gpuhist.clahe(given / 255, channel_axis=1))
        table = gpuhist.equalization_lut(gpuhist.histogram(given[0, 0]))
        return torch.from_numpy(frames) + torch.from_numpy(table).sum()

    torch.testing.assert_close(torch.compile(enhanced, backend="aot_eager")(batch), enhanced(batch))


def test_stretching_to_another_type(torch, ours):
    batch = torch.linspace(-40, 900, 2 * 3 * 8 * 10).reshape(2, 3, 8, 10)
    expected = (batch / 800 * 255).clip(0, 255)
    for found in (
        ours.stretch(batch, (0, 800), dtype=torch.uint8),
        ours.Pipeline("stretch:in_range=0..800,dtype=uint8")(batch),
    ):
        assert found.dtype == torch.uint8 and (found - expected).abs().max() <= 0.501


def test_steps_take_what_the_functions_take(torch, ours, batch, tmp_path):
    half = (batch / 255).bfloat16()
    wanted = ours.stretch(batch, dtype=torch.float32).bfloat16()
    for found in ours.stretch(batch, dtype=torch.bfloat16), ours.Pipeline(Step("stretch", dtype=torch.bfloat16))(batch):
        assert found.dtype == torch.bfloat16 and torch.equal(found, wanted)
    assert torch.equal(ours.Pipeline(Step("match", reference=half[0]))(half), ours.match(half, half[0]))
    guided = ours.guided_filter(batch, 3, 0.1, batch.flip(0))
    assert torch.equal(ours.Pipeline(Step("guided_filter", size=3, eps=0.1, guide=batch.flip(0)))(batch), guided)
    assert torch.equal(ours.median(batch, torch.tensor(3)), ours.median(batch, np.int64(3)))


def test_channels_last_is_kept(torch, ours, batch):
    image = batch.contiguous(memory_format=torch.channels_last)
    for call in ours.clahe, ours.Pipeline("auto_enhance"), ours.Random("log", 0.5), lambda x: ours.local_mean(x, 3):
        torch.manual_seed(3)
        found = call(image)
        torch.manual_seed(3)
        assert found.is_contiguous(memory_format=torch.channels_last) and torch.equal(found, call(batch))


def test_results_are_allocated_by_pytorch(torch, ours, batch):
    """On CUDA, `record_stream` protects no others."""
    for call in ours.clahe, ours.histogram, ours.pseudocolor, ours.Pipeline("log", 3):
        with torch.profiler.profile(profile_memory=True) as seen:
            result = call(batch)
        assert result.nbytes in [event.cpu_memory_usage for event in seen.events()]


def test_out_tells_autograd(torch, ours, batch):
    for call in ours.equalize, ours.Pipeline("log", 3):
        image, weight = batch / 255, torch.ones((), requires_grad=True)
        loss = (image * weight).sum()
        call(image, out=image)
        with pytest.raises(RuntimeError, match="modified by an inplace operation"):
            loss.backward()
    with pytest.raises(RuntimeError, match="pass no out"):
        ours.gamma(image, weight, out=image)


def test_a_volume_that_would_be_read_as_channels_warns(torch, ours, batch):
    volume = batch.reshape(1, 1, 6, 12, 14)
    for call in lambda x: ours.clahe(x, tiles=(2, 2, 2)), ours.Pipeline("clahe:tiles=2x2x2"):
        with pytest.warns(UserWarning, match="channel_axis=1"):
            call(volume)
    wanted = gpuhist.clahe(volume[0, 0].numpy(), tiles=(2, 2, 2))
    assert_array_equal(ours.clahe(volume, tiles=(2, 2, 2), channel_axis=1)[0, 0], wanted)


def threads_in_use(_):
    return thread_count()


@pytest.mark.filterwarnings("ignore:This process")
def test_a_worker_has_the_threads_that_pytorch_has(torch):
    loader = torch.utils.data.DataLoader([0], None, num_workers=1, collate_fn=threads_in_use)
    assert list(loader) == [1]


def test_mypy_catches_a_misspelt_argument(tmp_path):
    lines = ["clahe(x, clip_limt=3)", "equalize(x, method='opnecv')", "stretch(x, in_rang=(0, 1))", "moment(x, ordr=2)"]
    lines += ["clahe(x, gradient='through')", "clahe(x, 3, gradient='straight_through')", "local_stats(x, 3).std"]
    text = "from typing import Any\nimport gpuhist.torch as t\nx: Any\n" + "".join(f"t.{each}\n" for each in lines)
    (tmp_path / "user.py").write_text(text)
    command = [sys.executable, "-m", "mypy", tmp_path / "user.py"]
    said = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2]).stdout
    assert sorted(set(re.findall(r"user.py:(\d+): error", said))) == ["4", "5", "6", "7", "8"]
