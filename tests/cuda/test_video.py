"""Video on a device: staged from the host, or with --hardware in FFmpeg's own CUDA frames."""

import json
import sys

import av
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuhist
from gpuhist.backends import get_backend
from gpuhist.io.video import hardware, pixels
from gpuhist.io.video.encoder import Encoder
from gpuhist.io.video.recording import RecordingReader

from ..files.tools import clip, enhance, packets, probe, run, samples, times, tool
from ..virtual_gpu import empty_pools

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
    empty_pools()
    machine.pinned_limit = 1 << 15
    enhance(source, tmp_path / "out.mkv", "--lossless")
    same_as_on_the_cpu(source, tmp_path / "out.mkv")
    empty_pools()
    machine.pinned_limit = 1000
    assert "too little pinned memory" in enhance(source, tmp_path / "none.mkv", status=1)


@pytest.fixture
def decoder(machine, monkeypatch):
    """In NVDEC's place, FFmpeg uploads what its own decoder gives."""
    decoded, graphs = RecordingReader._decoded, {}

    def upload(source, frame):
        if source not in graphs:
            graphs[source] = graph = av.filter.Graph()
            format = "nv12" if pixels.depth(frame.format) == 8 else "p010le"
            given = f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}:time_base=1/1"
            filters = [
                ("buffer", f"{given}:colorspace={frame.colorspace}:range={frame.color_range}"),
                ("format", format),
            ]
            graph.link_nodes(
                *(graph.add(*each) for each in [*filters, ("hwupload_cuda",), ("buffersink",)])
            ).configure()
        graphs[source].push(frame)
        return graphs[source].pull()

    def on_device(source, packet):
        frames = decoded(source, packet)
        return [upload(source, frame) for frame in frames] if source._on_device else frames

    monkeypatch.setattr(RecordingReader, "_decoded", on_device)
    monkeypatch.setattr(hardware, "accelerator", lambda real=hardware.accelerator: real() and None)


@pytest.fixture
def encoded(monkeypatch):
    """In NVENC's place, x264 takes a copy of each CUDA frame. Lists their formats."""
    formats, packets_of = [], Encoder._encode

    def from_device(sink, frame):
        if frame is not None and hardware.on_device(frame):
            formats.append(frame.sw_format.name)
            frame, encoder = pixels.Converter().planar(frame), sink.track.codec_context
            if not encoder.is_open:
                assert encoder.pix_fmt == "cuda"
                encoder.pix_fmt = frame.format.name
        return packets_of(sink, frame)

    monkeypatch.setattr(hardware, "ENCODERS", ("libx264",))
    monkeypatch.setattr(Encoder, "_encode", from_device)
    return formats


@pytest.mark.gpu
@pytest.mark.parametrize("steps", [[], ["-s", "clahe"]], ids=["default", "clahe"])
@pytest.mark.parametrize(
    ("format", "options", "held"),
    [("yuv420p", [], "nv12"), ("yuv420p10le", [], "p010le"), ("yuv420p10le", PQ, "p010le")],
)
def test_frames_stay_on_the_device(machine, decoder, encoded, tmp_path, format, options, held, steps):
    tags = ["-colorspace", "bt709", "-color_range", "tv", "-metadata", "title=Dusk"]
    plain = clip(tmp_path / "plain.mp4", "-pix_fmt", format, *options, *tags, source=DIM, inputs=SOUND)
    tool("ffmpeg", "-i", plain, "-c", "copy", "-metadata:s:v", "rotate=90", source := tmp_path / "in.mp4")
    out = tmp_path / "out.mp4"
    assert "CPU" not in enhance(source, out, "--hardware", "--lossless", *steps)
    assert encoded == [held] * 40
    same_as_on_the_cpu(source, out, *steps)
    assert packets(out, 1) == packets(source, 1) and probe(out)["format"]["tags"]["title"] == "Dusk"
    found, expected = (probe(path)["streams"][0] for path in (out, tmp_path / "expected.mp4"))
    for key in ("color_space", "color_range", "color_transfer", "side_data_list", "pix_fmt"):
        assert found.get(key) == expected.get(key)


@pytest.mark.gpu
@pytest.mark.parametrize(
    ("format", "name", "options", "note"),
    [
        ("yuv420p", "out.mkv", [], "ffv1 encoded on the CPU"),
        ("yuv422p", "out.mkv", [], "yuv422p frames cannot stay on the GPU"),
        ("yuv420p", "out.y4m", [], "Y4M and stills need frames on the host"),
        ("yuv420p", "out.mkv", ["--color", "channels"], "through RGB"),
    ],
)
def test_what_the_device_lacks_goes_through_the_host(decoder, tmp_path, format, name, options, note):
    source = clip(tmp_path / "in.mp4", "-pix_fmt", format, source=DIM)
    assert note in enhance(source, tmp_path / name, "--hardware", "--lossless", *options)
    same_as_on_the_cpu(source, tmp_path / name, *options)


@pytest.mark.gpu
def test_the_selftest_tries_it_and_a_driver_without_codecs_is_noted(machine, monkeypatch):
    monkeypatch.setattr(sys.modules["gpuhist.cli.doctor"], "_selftest", lambda _: {})
    report = json.loads(run("doctor", "--selftest", "--json").stdout)
    assert report["selftest"] == {"hardware": []}
    assert (
        [
            note
            for note in report["hardware_notes"]
            if "does not decode this h264" in note or "encoded on the CPU" in note
        ]
        == report["hardware_notes"]
        != []
    )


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
@pytest.mark.parametrize("steps", [None, ["clahe", darkened]], ids=["default", "function"])
@pytest.mark.parametrize(("format", "options"), [("yuv420p", []), ("yuv420p10le", PQ)])
def test_no_frame_crosses_the_bus_on_its_way_to_a_program(machine, cp, decoder, tmp_path, format, options, steps):
    plain = clip(tmp_path / "plain.mp4", "-pix_fmt", format, *options, source=DIM)
    tool("ffmpeg", "-i", plain, "-c", "copy", "-metadata:s:v", "rotate=90", source := tmp_path / "in.mp4")
    with cp.cuda.Stream(non_blocking=True):
        list(gpuhist.frames(source, steps, hardware=True, device=True, every=20))  # this uploads the tables
    machine.log.clear()
    with gpuhist.frames(source, steps, hardware=True, device=True, every=4, batch=4) as stream:
        batches = [each.image for each in stream]
    moved = [(kind, size) for kind, size in machine.log if kind in ("uploads", "downloads")]
    assert [kind for kind, size in moved if kind == "downloads" or size >= 96 * 32] == []
    assert [(type(each), len(each)) for each in batches] == [(cp.ndarray, count) for count in (4, 4, 2)]
    assert_array_equal(cp.concatenate(batches).get(), on_the_cpu(source, steps, every=4))
    assert not any("CPU" in note for note in stream.notes)
    on_host = [frame.image for frame in gpuhist.frames(source, steps, hardware=True, every=4)]
    assert_array_equal(on_host, cp.concatenate(batches).get())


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
