"""Bad input names the argument, what came and what to do."""

import numpy as np
import pytest

import gpuhist as g

GREY = np.arange(20, dtype=np.uint8).reshape(4, 5)
DEEP = np.full((4, 5), 4095, np.uint16)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: g.equalize(GREY[0]), r"image has shape \(5,\); pass"),
        (lambda: g.equalize(GREY[:0]), "at least one pixel"),
        (lambda: g.equalize("a.png"), "image is a str"),
        (lambda: g.equalize(GREY > 1), "dtype bool; use"),
        (lambda: g.equalize(GREY.astype(int)), "int64.*pass levels"),
        (
            lambda: g.equalize(DEEP, levels=1024),
            r"image holds 4095, but levels=1024 allows 0\.\.1023; pass levels=4096",
        ),
        (lambda: g.equalize(GREY * 1.0), r"holds 19.0.*pass value_range=\(0.0, 19.0\)"),
        (lambda: g.equalize(GREY + np.inf), "infinities"),
        (lambda: g.equalize(GREY, levels=300), "levels is 300, but uint8"),
        (lambda: g.equalize(GREY.astype(int), levels=65537), "levels is 65537; pass.*65536"),
        (lambda: g.equalize(GREY, "open_cv"), "did you mean 'opencv'"),
        (lambda: g.equalize(GREY, colour="gain"), "no argument 'colour'"),
        (lambda: g.equalize(GREY, color="hsv"), "color is 'hsv'"),
        (lambda: g.equalize(GREY, mask=GREY.T), r"mask has shape \(5, 4\); pass shape \(4, 5\)"),
        (lambda: g.equalize(GREY, out=DEEP), "out has.*uint16; pass.*uint8"),
        (lambda: g.equalize(GREY, out=np.broadcast_to(GREY, GREY.shape)), "read-only"),
        (lambda: g.equalize(GREY, backend="gpu"), r"backend is 'gpu' \(did you mean 'cuda'"),
        (lambda: g.median(GREY, 1024), "size is 1024; pass.*1023"),
        (lambda: g.local_stats(GREY, 2.5), "size is 2.5"),
        (lambda: g.local_mean(GREY, 3, "edge"), "border is 'edge'"),
        (lambda: g.clahe(GREY, tiles=(8, 257)), "tiles is 257; pass.*256"),
        (lambda: g.clahe(GREY, -1), "clip_limit is -1"),
        (lambda: g.specify(GREY, [1, 2]), "target has 2 weights, but the image has 256"),
        (lambda: g.specify(GREY, np.zeros(256)), "target is all zeros"),
        (lambda: g.specify(GREY, lambda z: z - 1), "target holds -1"),
        (lambda: g.match(GREY, np.zeros((3, 5, 5), np.uint8)), "reference has shape"),
        (lambda: g.homomorphic(GREY, cutoff=0), "cutoff is 0; pass a number above 0"),
        (lambda: g.gamma(GREY, float("nan")), "exponent is nan"),
        (lambda: g.piecewise(GREY, [(9, 1), (3, 4)]), "rising input"),
        (lambda: g.piecewise(GREY, [(9, 300)]), "points holds 300"),
        (lambda: g.bit_planes(GREY, 8), "keep is 8"),
        (lambda: g.apply_lut(GREY, [0, 2]), "lut holds 2"),
        (lambda: g.apply_lut(GREY, [0, 1]), "image holds 19"),
        (lambda: g.Step("equalise"), "did you mean 'equalize'"),
        (lambda: g.Step("histogram"), "gives no image"),
        (lambda: g.Step("gamma"), "needs exponent"),
        (lambda: g.Step("gamma:2"), "name=value"),
        (lambda: g.Step("clahe:clip=2"), "clahe has no option 'clip'; did you mean 'clip_limit'"),
        (lambda: g.Step("clahe:clip-limit=2"), "did you mean 'clip_limit'"),
        (lambda: g.Step("CLAHE"), "did you mean 'clahe'"),
        (lambda: g.Step("local-equalize:size=3"), "did you mean 'local_equalize'"),
        (lambda: g.Step("gamma=0.5"), "gamma:exponent=0.5$"),
        (lambda: g.Step("gamma 0.5"), "gamma:exponent=0.5$"),
        (lambda: g.Step("window:10,20"), "window:low=10,high=20$"),
        (lambda: g.Step("clahe(clip_limit=3)"), "clahe:clip_limit=3$"),
        (lambda: g.Step("clahe,tiles=4"), "clahe:tiles=4$"),
        (lambda: g.Step("match=photo.png"), "match:reference=photo.png$"),
        (lambda: g.Step("homomorphic,clahe"), "-s homomorphic -s clahe "),
        (lambda: g.Step("clahe:tiles=4 + gamma:exponent=2"), "-s clahe:tiles=4 -s gamma:exponent=2 "),
        (lambda: g.Step("clahe:tiles=big"), "tiles is 'big'"),
        (lambda: g.Pipeline([]), "steps is empty"),
        (lambda: g.Pipeline(["pseudocolor", "log"]), "put it last"),
    ],
)
def test_message(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_refused_batch_is_left_as_it_was(backend):
    frames = np.stack([GREY, GREY + 100])
    before = frames.copy()
    with pytest.raises(ValueError, match="holds 119"):
        g.equalize(frames, levels=32, out=frames)
    assert (frames == before).all()
