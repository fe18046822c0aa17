"""Video on a device: staged from the host, or given to a program there."""

import av
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuhist
from gpuhist.backends import get_backend

from ..files.tools import clip, enhance, samples, times
from .tools import empty_pools

SOUND = ["-f", "lavfi", "-i", "sine=duration=1"]
DIM = "testsrc2=size=96x64:rate=25:duration=1.6,lutyuv=y=16+(val-16)/4"
PQ = ["-c:v", "libx265", "-color_trc", "smpte2084", "-x265-params", "log-level=none:max-cll=4,2"]


def same_as_on_the_cpu(source, output, *options):
    enhance(source, expected := output.with_stem("expected"), "--lossless", "--backend", "cpu", *options)
    assert_array_equal(samples(output), samples(expected))
    assert times(output) == times(expected)


@pytest.mark.gpu
def test_a_batch_of_13_frames_takes_40_launches_and_20_modules(machine, tmp_path):
    source = clip(tmp_path / "in.mp4", "-preset", "ultrafast", source="testsrc2=size=1920x1080:rate=13:duration=1")
    machine.executes = False
    enhance(source, tmp_path / "out.y4m")
    assert machine.counts["launches"] <= 40 and machine.counts["waits"] == 1
    foreign = {name for name, *_ in machine.launches if name.startswith("cupy")}
    assert len(foreign) + len(get_backend()._modules) + 2 <= 20  # the probe takes two


@pytest.mark.gpu
def test_host_video_is_staged_once_and_the_next_batch_is_queued_before_a_wait(machine, tmp_path, monkeypatch):
    source, stacks, stack = clip(tmp_path / "in.mp4", source=DIM), [], np.stack
    monkeypatch.setattr(
        np, "stack", lambda arrays, **options: stacks.append(np.size(arrays)) or stack(arrays, **options)
    )
    enhance(source, tmp_path / "out.mkv", "--lossless")
    kinds = [kind for kind, _ in machine.log]
    assert max(stacks) < 96 * 64 and kinds.count("waits") == 3
    assert kinds[: kinds.index("waits")].count("downloads") == 4  # luma and chroma of two batches
    same_as_on_the_cpu(source, tmp_path / "out.mkv")


@pytest.mark.gpu
def test_batches_shrink_to_the_pinned_memory(machine, tmp_path):
    source = clip(tmp_path / "in.mp4", source=DIM)
    empty_pools(machine)
    machine.pinned_limit = 1 << 15
    enhance(source, tmp_path / "out.mkv", "--lossless")
    same_as_on_the_cpu(source, tmp_path / "out.mkv")
    empty_pools(machine)
    machine.pinned_limit = 1000
    assert "too little pinned memory" in enhance(source, tmp_path / "none.mkv", status=1)


@pytest.mark.gpu
def test_a_plane_of_a_cuda_frame_is_an_array(machine, cp):
    luma = np.arange(24 * 64, dtype=np.uint8).reshape(24, 64) // 3
    context = av.video.frame.CudaContext(0, primary_ctx=False, current_ctx=True)
    frame = av.VideoFrame.from_dlpack((cp.asarray(luma), cp.zeros((12, 32, 2), np.uint8)), "nv12", cuda_context=context)
    gpuhist.equalize(frame.planes[0], out=frame.planes[0])
    assert_array_equal(frame.reformat(format="nv12").to_ndarray()[:24], gpuhist.equalize(luma, backend="numpy"))


def test_with_no_device_the_flag_is_an_error(tmp_path):
    source = clip(tmp_path / "in.mp4")
    assert "the backend is cpu" in enhance(source, tmp_path / "out.mp4", "--hardware", "--backend", "cpu", status=2)
    if not gpuhist.backend_info().device:
        assert "needs a CUDA GPU, but" in enhance(source, tmp_path / "out.mp4", "--hardware", status=2)


def on_the_cpu(source, steps, **options):
    return np.stack([frame.image for frame in gpuhist.frames(source, steps, backend="cpu", **options)])


def darkened(batch):
    return batch // 2


@pytest.mark.gpu
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("format", "options", "steps", "stays"),
    [
        ("yuv420p", [], None, True),
        ("yuv420p10le", PQ, "clahe", True),
        ("yuva444p", ["-c:v", "ffv1"], "equalize", True),
        ("gray", ["-c:v", "ffv1"], "equalize", False),
        ("yuv420p", [], [darkened, "equalize:color=channels"], False),
    ],
)
def test_frames_from_the_host_go_to_the_device_and_stay(machine, cp, tmp_path, format, options, steps, stays):
    source = clip(tmp_path / "in.mkv", "-pix_fmt", format, *options, "-frames:v", 4, source=DIM)
    machine.log.clear()
    images = [frame.image for frame in gpuhist.frames(source, steps, device=True)]
    assert stays == all(kind != "downloads" for kind, _ in machine.log)
    assert_array_equal(cp.stack(images).get(), on_the_cpu(source, steps))
    assert_array_equal([frame.image for frame in gpuhist.frames(source, steps)], on_the_cpu(source, steps))
