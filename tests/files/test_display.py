"""How a picture is to be shown survives every codec and container that has a place for it."""

import struct
import zlib
from fractions import Fraction

import pytest
from numpy.testing import assert_array_equal
from PIL import ImageCms

from .tools import SAME, clip, enhance, frames, packets, probe, samples, tool

SOUND = ["-f", "lavfi", "-i", "sine=duration=0.2"]
SHORT = "testsrc2=size=96x64:duration=0.2,lutyuv=y=clip(val\\,30\\,220)"
HDR = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50):max-cll=900,300"


def picture(path):
    return next(stream for stream in probe(path)["streams"] if stream["codec_type"] == "video")


def sides(owner):
    return {side.pop("side_data_type"): side for side in owner.get("side_data_list", [])}


@pytest.mark.parametrize("aspect", ["4:3", "10:11"])
@pytest.mark.parametrize("name", ["out.webm", "out.mkv", "out.mp4"])
def test_the_aspect_ratio_of_vp9(tmp_path, name, aspect):
    shape = f"{SHORT},setsar={aspect.replace(':', '/')}"
    options = ["-map", 1, "-map", 0, "-c:a", "libopus", "-metadata:s:v", "title=Été "]
    source, output = clip(tmp_path / "in.mkv", *options, source=shape, inputs=SOUND), tmp_path / name
    assert "note" not in enhance(source, output, *SAME, "--codec", "vp9", "--lossless")
    assert picture(output)["sample_aspect_ratio"] == aspect
    assert name == "out.mp4" or picture(output)["tags"]["title"] == "Été "
    assert_array_equal(samples(output), samples(source))
    assert packets(output, "a") == packets(source, "a")


def test_the_tracks_checksum_holds(tmp_path):
    enhance(clip(tmp_path / "in.mp4", source=f"{SHORT},setsar=2"), tmp_path / "out.mkv")
    data = (tmp_path / "out.mkv").read_bytes()
    start = data.rindex(bytes.fromhex("1654ae6b")) + 4
    length, mark, checksum = (
        int.from_bytes(data[start : start + 2]) - 0x4000,
        *struct.unpack_from("<2sI", data, start + 2),
    )
    assert mark == b"\xbf\x84" and checksum == zlib.crc32(data[start + 8 : start + 2 + length])
    assert "title" not in picture(tmp_path / "out.mkv")["tags"]


@pytest.mark.parametrize(
    ("name", "codec"),
    [("out.mkv", "ffv1"), ("out.webm", "vp9"), ("out.mp4", "vp9"), ("out.mov", "prores_ks"), ("out.mp4", "libx265")],
)
def test_hdr_levels_reach_the_container(tmp_path, name, codec):
    options = ["-pix_fmt", "yuv422p10le", "-c:v", "libx265", "-x265-params", HDR, "-color_trc", "smpte2084"]
    source = clip(tmp_path / "in.mp4", *options, "-map", 1, "-map", 0, source=SHORT, inputs=SOUND)
    for given, made in [(source, tmp_path / name), (tmp_path / name, tmp_path / "again.mkv")]:
        assert "HDR" not in enhance(given, made, "--codec", codec, *SAME)
        found = sides(picture(made))
        assert found["Content light level metadata"] == {"max_content": 900, "max_average": 300}
        assert {
            key: float(Fraction(value)) for key, value in found["Mastering display metadata"].items()
        } == pytest.approx(
            {"red_x": 0.68, "red_y": 0.32, "green_x": 0.265, "green_y": 0.69, "blue_x": 0.15, "blue_y": 0.06}
            | {"white_point_x": 0.3127, "white_point_y": 0.329, "min_luminance": 0.005, "max_luminance": 1000}
        )
        assert len(frames(made)) == 5
    assert "the HDR mastering display; the HDR light level" in enhance(source, tmp_path / "out.avi", "--lossless")


@pytest.mark.parametrize("siting", ["left", "center", "topleft"])
@pytest.mark.parametrize("name", ["out.mp4", "out.webm", "out.y4m"])
def test_chroma_siting(tmp_path, name, siting):
    source = clip(tmp_path / "in.mp4", "-chroma_sample_location", siting, source=SHORT)
    enhance(source, tmp_path / name)
    assert picture(tmp_path / name)["chroma_location"] == picture(source)["chroma_location"] == siting


def with_boxes(path, extra):
    """Put boxes in the sample description of a file that has one track, and its index last."""
    data = bytearray(path.read_bytes())
    start = data.rindex(b"moov")
    for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        start = data.index(name, start)
        size = int.from_bytes(data[start - 4 : start])
        data[start - 4 : start] = (size + len(extra)).to_bytes(4)
    path.write_bytes(data[: start - 4 + size] + extra + data[start - 4 + size :])
    return path


def box(name, body):
    return struct.pack(">I4s", 8 + len(body), name) + body


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv", "out.webm"])
def test_spherical_stereo_video(tmp_path, name):
    pose = box(b"prhd", struct.pack(">4i", 0, 90 << 16, -10 << 16, 5 << 16))
    sphere = box(b"sv3d", box(b"svhd", bytes(5)) + box(b"proj", pose + box(b"equi", bytes(20))))
    source = with_boxes(clip(tmp_path / "in.mp4", source=SHORT), box(b"st3d", b"\0\0\0\0\1") + sphere)
    assert "note" not in enhance(source, tmp_path / name)
    old, new = picture(source), picture(tmp_path / name)
    assert new.get("sample_aspect_ratio", "1:1") == "1:1"
    assert len(found := sides(old)) == 2 and sides(new) == found
    assert "did not keep the spherical mapping" in enhance(source, tmp_path / "out.avi")


def test_an_icc_profile(tmp_path):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    source = with_boxes(clip(tmp_path / "in.mov", source=SHORT), box(b"colr", b"prof" + profile))
    assert "note" not in enhance(source, tmp_path / "out.mov")
    assert "ICC Profile" in sides(picture(tmp_path / "out.mov")) and profile in (tmp_path / "out.mov").read_bytes()
    assert "did not keep the ICC profile" in enhance(source, tmp_path / "out.mkv")
    tool("ffmpeg", "-xerror", "-i", tmp_path / "out.mov", "-f", "null", "-")
