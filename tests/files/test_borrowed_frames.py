"""x264 is given frames that borrow their planes. The file must be the one that whole copies give."""

import pytest

from gpuhist.io.video import pixels
from gpuhist.io.video.container import ContainerSink

from .tools import SAME, clip, enhance

H264 = ["-c:v", "libx264", "-refs", "4", "-bf", "2"]


@pytest.fixture
def borrowed(monkeypatch, tmp_path):
    """Enhances a clip both ways, and gives the number of frames that were borrowed."""

    def count(source, *options):
        calls, with_planes = [], pixels.with_planes
        monkeypatch.setattr(pixels, "with_planes", lambda *given: calls.append(1) or with_planes(*given))
        enhance(source, tmp_path / "borrowed.mp4", *options)
        monkeypatch.setattr(ContainerSink, "takes_borrowed", lambda *_: False)
        enhance(source, tmp_path / "copied.mp4", *options)
        assert (tmp_path / "borrowed.mp4").read_bytes() == (tmp_path / "copied.mp4").read_bytes()
        return len(calls)

    return count


def source(path, *options):
    """Long enough for the encoder to open before the last frames are enhanced."""
    return clip(path / "in.mp4", *H264, *options, source="testsrc2=size=98x68:rate=25:duration=2")


@pytest.mark.parametrize("step", [["-s", "clahe"], SAME, ["-s", "equalize", "--color", "channels"]])
@pytest.mark.parametrize("format", ["yuv420p", "yuvj420p", "yuv422p10le", "yuv444p", "gray"])
def test_each_pixel_format(borrowed, tmp_path, format, step):
    count = borrowed(source(tmp_path, "-pix_fmt", format), *step)
    assert (count == 0) == ("channels" in step)


def test_each_backend(backend, borrowed, tmp_path):
    assert borrowed(source(tmp_path, "-pix_fmt", "yuv420p"), "-s", "equalize", "--backend", backend)


@pytest.mark.parametrize(
    "options",
    [["-vf", "setfield=tff", "-flags", "+ildct"], ["-x264-params", "frame-packing=3", "-g", "1"]],
    ids=["interlaced", "side data"],
)
def test_frames_that_carry_more_than_samples_are_copied(borrowed, tmp_path, options):
    assert borrowed(source(tmp_path, *options), "-s", "equalize") == 0
