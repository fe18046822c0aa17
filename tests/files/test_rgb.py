"""YUV frames as RGB images."""

import av
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpuhist.backends import get_backend
from gpuhist.backends.portable.chroma import Coding
from gpuhist.backends.portable.rgb import Yuv
from gpuhist.base.arrays import to_host
from gpuhist.io.video.pixels import Converter

from .test_frames import images
from .tools import clip

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def converted(name, planes, yuv):
    backend = get_backend(name)
    out = backend.xp.empty((*planes[0].shape, 3), planes[0].dtype)
    backend.yuv_to_rgb(*map(backend.put, planes), yuv, out)
    return to_host(out)


def limited(bits, down=1, across=1, *sitings):
    step = 1 << bits - 8
    return Yuv(
        16 * step, 235 * step, Coding.of(0.2126, 0.0722, 128 * step, 256 * step - 1, 224 * step, down, across), *sitings
    )


@pytest.mark.parametrize("bits", [8, 10])
def test_the_colour_bars_of_bt_709(backend, bits):
    """The 10-bit codes of the 100% bars in SMPTE RP 219: white, yellow, cyan, green, magenta, red, blue and black."""
    bars = {
        (940, 512, 512): (1, 1, 1), (877, 64, 553): (1, 1, 0), (754, 615, 64): (0, 1, 1), (691, 167, 105): (0, 1, 0),
        (313, 857, 919): (1, 0, 1), (250, 409, 960): (1, 0, 0), (127, 960, 471): (0, 0, 1), (64, 512, 512): (0, 0, 0),
    }  # fmt: skip
    dtype = np.uint8 if bits == 8 else np.uint16
    for codes, color in bars.items():
        shapes = (4, 40), (2, 20), (2, 20)
        planes = [
            np.full(shape, round(code / 2 ** (10 - bits)), dtype) for code, shape in zip(codes, shapes, strict=True)
        ]
        found = converted(None, planes, limited(bits, 1, 1, False, True, False)) / np.iinfo(dtype).max
        assert abs(found - color).max() <= (0 if len(set(color)) == 1 else 1.5 / 2**bits)


@pytest.mark.parametrize("seed", range(12))
def test_every_backend_gives_the_same_integers(backend, seed):
    rng = np.random.default_rng(seed)
    bits, down, across = [8, 10, 16][seed % 3], *rng.choice([0, 1, 1, 2], 2).tolist()
    height, width = rng.integers(1, [12, 90])
    shapes = (height, width), *[(-(-height >> down), -(-width >> across))] * 2
    planes = [rng.integers(0, 1 << bits, shape).astype(np.uint8 if bits == 8 else np.uint16) for shape in shapes]
    yuv = limited(bits, down, across, *(rng.random(3) < 0.5).tolist())
    assert_array_equal(converted(None, planes, yuv), converted("numpy", planes, yuv))


@pytest.mark.parametrize("format", ["yuv420p", "yuv422p", "yuv444p", "yuv440p", "yuva420p"])
@pytest.mark.parametrize("siting", ["left", "center", "topleft"])
@pytest.mark.parametrize("scan", ["", ",setfield=tff"], ids=["progressive", "interlaced"])
def test_it_is_within_a_level_of_ffmpegs_exact_bicubic(tmp_path, format, siting, scan):
    colors = f"testsrc2=size=96x64:duration=0.04,lutyuv=y=40+val/2:u=96+val/4:v=96+val/4{scan}"
    options = ["-pix_fmt", format, "-c:v", "ffv1", "-chroma_sample_location", siting]
    with av.open(str(source := clip(tmp_path / "in.mkv", *options, source=colors))) as video:
        expected = Converter().shown(next(video.decode(video=0)))
    assert abs(images(source, "gamma:exponent=1")[0].astype(int) - expected)[4:-4].max() <= 1
