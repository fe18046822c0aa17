"""`auto_enhance` on real pictures that it was not fitted on, by the figures of `python -m bench quality`."""

import functools

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio as psnr

from bench import pairs, quality
from fit import sets
from gpuhist import auto_enhance
from gpuhist.backends.portable.auto import model
from gpuhist.jobs.hints import sample
from gpuhist.ops.kinds import suggested_kind

PILLOW, CLAHE = quality.METHODS["Pillow autocontrast"], quality.METHODS["OpenCV CLAHE"]


@pytest.fixture
def shared(media):
    return media.parent


def score(method, given):
    return np.mean([psnr(reference, method(picture)) for picture, reference in given])


@pytest.mark.parametrize("name", sets.FITTED + sets.UNSEEN)
def test_a_set_that_was_left_out_is_no_worse_than_with_pillow(shared, name):
    given = pairs.published(shared / "pairs" / name)
    kind = "faded" if name == "white_balance" else "auto"  # a mild cast may be meant, so the default leaves it
    with sets.without(name):
        assert score(functools.partial(auto_enhance, kind=kind, backend="cpu"), given) >= score(PILLOW, given)


@pytest.mark.parametrize("name", quality.BOUNDS)
def test_the_bounds_that_need_no_reference(shared, name):
    folder, figure, least, most = quality.BOUNDS[name]
    assert least <= figure(pairs.photographs(shared / folder), auto_enhance) <= most


@pytest.mark.parametrize("kind", quality.MAKERS)
def test_each_kind_beats_pillow_and_clahe_and_the_default(shared, kind):
    given = quality.made_pairs(shared, quality.MAKERS[kind], 30)
    others = (score(method, given) for method in (PILLOW, CLAHE, auto_enhance))
    assert score(functools.partial(auto_enhance, kind=kind), given) > max(others)


@pytest.mark.parametrize(
    ("folder", "kind"),
    [("dive", "underwater"), ("night", "night"), ("fog", "fog"), ("document", "document"), ("backlit", "backlit")],
)
def test_a_kind_is_suggested_more_often_than_all_wrong_ones(shared, folder, kind):
    found = [suggested_kind(sample(each) / 255) for each in pairs.photographs(shared / "pictures" / folder)]
    assert found.count(kind) > len(found) - found.count(kind) - found.count("auto")


def test_few_good_pictures_get_a_suggestion(shared):
    folders = "pairs/good", "pictures/good_portrait", "pictures/good_product", "pictures/good_high_key"
    found = [suggested_kind(sample(each) / 255) for folder in folders for each in pairs.photographs(shared / folder)]
    assert found.count("auto") > 0.8 * len(found)


@pytest.mark.parametrize("name", sets.FITTED)
def test_the_models_that_are_scored_come_from_the_same_fit_as_the_one_that_ships(name):
    """They share all but their last steps. One from an older fit would have other weights altogether."""
    for shipped, scored in zip(model.layers(), model.read(sets.LEFT_OUT / f"{name}.json"), strict=True):
        assert 0.9 < np.corrcoef(shipped.weights.ravel(), scored.weights.ravel())[0, 1] < 1
