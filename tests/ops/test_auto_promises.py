"""What each part of `auto_enhance` is for, and what it promises. It was fitted on none of these pictures."""

import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter

from gpuhist import auto_enhance
from gpuhist.backends.portable import auto
from gpuhist.rules.auto.records import Look

from .test_auto import GOOD, GREY, SPOILT, as_bytes, change, dark, hazy

FACE = skimage.data.astronaut()[20:200, 140:320]
Y, X = np.indices(GOOD.shape[:2])


def chroma(picture):
    return np.ptp(picture, axis=-1).mean()


def fine_detail(picture):
    return (picture - gaussian_filter(picture.astype(float), (3, 3, 0))).std()


def backlit():
    picture = as_bytes(GOOD / 4)
    picture[:70] = 225, 235, 250
    return picture


def on_stage(background=(4, 4, 4)):
    """A lit face, on a twelfth of the frame."""
    stage = as_bytes(np.random.default_rng(0).normal(background, 1, (480, 640, 3)))
    inside = np.hypot(*np.indices((180, 180)) - 90) < 90
    stage[150:330, 230:410][inside] = FACE[inside]
    return stage


def page():
    """Lines of ink, on yellow paper that is lit from one side."""
    ink = (Y % 12 < 5) & (X % 5 < 2) & (Y > 20) & (Y < 180)
    return as_bytes(((0.45 + X / 600) * np.where(ink, 0.4, 1))[..., None] * (240, 225, 170)), ink


def no_red():
    return as_bytes(GOOD * (0.02, 0.8, 0.8) + (0, 45, 50))


#: The fields of a look that make up a part; a picture and its kind; and a figure that the part must raise by so much.
PARTS = {
    "black": (["red.black", "green.black", "blue.black"], hazy(), "auto", lambda it: -np.percentile(it, 2), 30),
    "gain": (["red.gain", "green.gain", "blue.gain"], dark(), "auto", lambda it: np.percentile(it, 98), 40),
    "bend": (["red.bend", "green.bend", "blue.bend"], backlit(), "backlit", lambda it: it[90:].mean(), 5),
    "mix": (["red_mix"], no_red(), "underwater", lambda it: fine_detail(it[..., :1]), 0.5),
    "saturation": (["saturation"], as_bytes(GOOD * 0.3 + GOOD.mean(2, keepdims=True) * 0.25 + 30), "auto", chroma, 0.5),
    "shadows' saturation": (
        ["shadow_saturation"],
        dark(noise=2),
        "auto",
        lambda it: -chroma(it[GOOD.max(2) < 40]),
        0.5,
    ),
    "veil": (["veil"], hazy(), "fog", lambda it: -it[:40].min(2).mean(), 3),
    "detail": (["detail"], hazy(), "fog", fine_detail, 0.3),
    "backlight": (["backlight"], backlit(), "backlit", lambda it: it[90:].mean() - it[:60].mean(), 3),
    "contrast": (["contrast"], SPOILT["dull"], "auto", np.std, 0.3),
    "noise": (["noise"], dark(noise=2), "auto", lambda it: -fine_detail(it), 1),
    "paper": (["paper"], page()[0], "document", lambda it: -np.ptp(it[:15]).item(), 30),
}


@pytest.mark.parametrize("part", PARTS)
def test_each_part_does_its_share(monkeypatch, part):
    fields, picture, kind, figure, least = PARTS[part]
    whole, decide = auto_enhance(picture, kind=kind, backend="numpy"), auto.decide

    def without(frame, advice, options, look):
        decide(frame, advice, options, look)
        for *outer, name in (field.split(".") for field in fields):
            own, plain = (getattr(each, outer[0]) if outer else each for each in (look, Look()))
            setattr(own, name, getattr(plain, name))

    monkeypatch.setattr(auto, "decide", without)
    assert figure(whole) - figure(auto_enhance(picture, kind=kind, backend="numpy")) > least


@pytest.mark.parametrize("background", [(0, 0, 0), (4, 4, 4), (14, 8, 6), (6, 8, 20)])
def test_a_lit_subject_in_the_dark_does_not_burn_out(background):
    stage = on_stage(background)
    result = auto_enhance(stage)
    assert (result.max(2) >= 250).mean() < (stage.max(2) >= 250).mean() + 0.001
    assert change(stage[190:290, 270:370], result[190:290, 270:370]) < 8


@pytest.mark.parametrize("tint", [(5, 0, 7), (0, 4, 0), (1, 2, 7), (6, 2, 0)])
def test_a_tinted_black_does_not_gain_colour_as_the_picture_does(tint):
    scene = as_bytes(GOOD * (X > 100)[..., None] / 5 + tint + np.random.default_rng(0).normal(0, 0.6, GOOD.shape))
    result = auto_enhance(scene)
    assert result[:, 110:].mean() > 2.5 * scene[:, 110:].mean()
    assert np.ptp(result[:, :90].mean((0, 1))) < np.ptp(tint) + 3


@pytest.mark.parametrize("kind", ["auto", "night", "backlit", "fog", "underwater", "faded", "document"])
def test_grey_in_three_channels_stays_grey(kind):
    for picture in dark(GREY), as_bytes(GREY * 0.4 + 120):
        assert np.ptp(auto_enhance(np.dstack([picture] * 3), kind=kind), axis=2).max() == 0


def test_a_darker_input_gives_no_brighter_output():
    photos = [getattr(skimage.data, name)()[::2, ::2] for name in ("coffee", "astronaut", "chelsea", "camera")]
    means = [
        np.mean([auto_enhance(as_bytes(each * 2 ** (-stops / 2.2))).mean() for each in photos]) for stops in range(7)
    ]
    assert (means - np.minimum.accumulate(means)).max() < 8


def clock(picture):
    picture[14:26, 20:110][:, np.arange(90) % 5 < 2] = 255


def logo(picture):
    picture[150:176, 240:275] = 255, 255, 0


def dead_pixels(picture):
    rng = np.random.default_rng(0)
    picture[rng.random(picture.shape[:2]) < 0.001] = 255
    picture[rng.random(picture.shape[:2]) < 0.001] = 0


def telemetry(picture):
    picture[:3] = np.random.default_rng(0).integers(0, 256, picture[:3].shape)


@pytest.mark.parametrize("kind", ["dark", "dull", "hazy", "under water"])
@pytest.mark.parametrize("mark", [clock, logo, dead_pixels, telemetry])
def test_a_small_part_does_not_decide_for_the_whole(kind, mark):
    plain, marked = SPOILT[kind], SPOILT[kind].copy()
    mark(marked)
    expected, rest = auto_enhance(plain), (marked == plain).all(2)
    assert change(expected[rest], auto_enhance(marked)[rest]) < 0.25 * change(expected, plain)


@pytest.mark.parametrize("kind", ["dark", "dull", "hazy", "under water"])
@pytest.mark.parametrize(
    "edges", [((0, 0), (4, 12)), ((1, 0), (0, 0)), ((30, 55), (0, 2)), ((9, 20), (90, 17))], ids=str
)
def test_black_edges_of_any_widths_do_not_decide(kind, edges):
    plain, ((top, _), (left, _)) = SPOILT[kind], edges
    # As one curve, since beside a black edge the local veil is thinner.
    expected, found = (auto_enhance(each, pool=True) for each in (plain, np.pad(plain, (*edges, (0, 0)))))
    assert change(expected, found[top : top + 200, left : left + 300]) < 0.25 * change(expected, plain)


def test_rows_of_telemetry_do_not_set_the_range_of_deep_data(rng):
    plain = (GREY * 4.0 + 7000).astype(np.uint16)
    marked = np.vstack([rng.integers(0, 65536, (2, 256), np.uint16), plain])
    assert change(auto_enhance(plain)[5:-5] / 257, auto_enhance(marked)[7:-5] / 257) < 10


@pytest.mark.parametrize(
    ("level", "noise", "dtype"), [(300, 8, "uint16"), (5, 1, "uint8"), (120, 3, "uint8"), (0.01, 0.002, "float32")]
)
@pytest.mark.parametrize("kind", ["auto", "night"])
def test_noise_alone_gets_no_gain(rng, level, noise, dtype, kind):
    empty = rng.normal(level, noise, (150, 200)).clip(0).astype(dtype)
    assert_array_equal(auto_enhance(empty, kind=kind), empty)


@pytest.mark.parametrize("tint", [(1, 1, 1), (1, 0.96, 0.85)])
def test_a_blank_page_is_not_darkened_or_made_blotchy(rng, tint):
    paper = as_bytes((215 - X / 15 + rng.normal(0, 1.5, X.shape))[..., None] * tint)
    result = auto_enhance(paper)
    assert result.mean() > paper.mean() - 5 and result[..., 1].std() < 1.5 * paper[..., 1].std()
    assert np.percentile(auto_enhance(paper, kind="document"), 1) > 235


def test_a_stain_is_brought_up_and_its_background_stays_black(rng):
    cells = sum(np.exp(-((Y - y) ** 2 + (X - x) ** 2) / 40) for y, x in rng.uniform(10, (190, 290), (40, 2)))
    result = auto_enhance(as_bytes(cells * 50 + rng.normal(8, 1, cells.shape)))
    assert result[cells > 0.7].mean() > 100 and result[cells < 0.01].mean() < 20


def test_a_document_gets_white_paper_and_dark_ink():
    picture, ink = page()
    result = auto_enhance(picture, kind="document")
    assert np.percentile(result[~ink], 1) > 240 and np.percentile(result[ink], 99) < 70


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
@pytest.mark.parametrize(
    "spoil", [lambda it: it / 300, lambda it: it**3 / 9, lambda it: it / 3 + 0.6, lambda it: it**0.3]
)
def test_deep_grey_keeps_the_order_of_its_levels_unless_a_kind_is_named(rng, dtype, spoil):
    levels = spoil((GREY + rng.random(GREY.shape)) / 256)
    measured = (levels * (65535 if dtype == "uint16" else 1)).astype(dtype)
    order = measured.argsort(axis=None)
    steps = {
        kind: np.diff(auto_enhance(measured, 1.5, kind=kind).ravel()[order].astype(float)) for kind in ("auto", "fog")
    }
    within_a_level = 0 if dtype == "uint16" else 1 / 65535  # a float that keeps its level keeps its exact value
    assert steps["auto"].min() >= -within_a_level > steps["fog"].min()
