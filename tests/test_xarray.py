import pickle

import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

import gpuhist
import gpuhist.xarray as ours

from .register import CASES, scene


def labelled(array, *dims):
    coords = {name: np.arange(size) * 2 for name, size in zip(dims, array.shape, strict=True)}
    return xarray.DataArray(array, coords | {"crs": 4326}, dims, "scene", {"units": "DN"})


@pytest.mark.parametrize("case", CASES, ids=repr)
def test_every_operation_goes_by_the_names(rng, case):
    plain = scene(rng, "u1", frames=2, channels=3)
    image = labelled(plain, "time", "y", "x", "band").transpose("x", "band", "time", "y")
    function, options = getattr(ours, case.name), case.options(plain, {})
    found, expected = function(image, **options), case.function(plain, **options)
    lazy = function(image.chunk(time=1), **options)
    if case.name == "local_stats":
        found, expected, lazy = found.std, expected.std, lazy.std
    else:
        assert (found.name, found.attrs) == ("scene", {"units": "DN"})
    assert_array_equal(found.transpose("time", "y", "x", "band", ..., missing_dims="ignore"), expected)
    assert found.crs == 4326 and all(found[name].equals(image[name]) for name in set(found.dims) & set(image.dims))
    assert found.shape != image.shape or found.dims == image.dims
    assert lazy.chunks and lazy.compute().identical(found)
    assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.parametrize(
    ("dims", "shape", "axis"),
    [
        (("y", "x", "band"), (9, 8, 40), 2),
        (("Wavelength", "a", "b"), (7, 9, 3), 0),
        (("dim_0", "dim_1", "dim_2"), (9, 8, 3), 2),
        (("time", "lat", "lon"), (3, 9, 4), None),
    ],
)
def test_how_dimensions_are_read(rng, dims, shape, axis):
    array = rng.integers(0, 256, shape, "u1")
    assert_array_equal(ours.median(labelled(array, *dims), 3), gpuhist.median(array, 3, channel_axis=axis))


def test_labelled_options_and_pipelines(rng):
    plain = scene(rng, "u1")
    image = labelled(plain, "time", "y", "x").transpose("y", "x", "time")
    mask, exponents = image.isel(time=0, drop=True).T > 20, labelled(np.array([0.5, 1, 2]), "time")
    for found, expected in [
        (ours.equalize(image, mask=mask), gpuhist.equalize(plain, mask=plain[0] > 20)),
        (ours.gamma(image, exponents), gpuhist.gamma(plain, np.array([0.5, 1, 2]))),
        (ours.match(image, image[..., 0]), gpuhist.match(plain, plain[0], channel_axis=None)),
        (ours.Pipeline(["log", "clahe"], 3)(image), gpuhist.Pipeline(["log", "clahe"], 3)(plain)),
    ]:
        assert_array_equal(found.transpose("time", ...), expected)
    assert ours.histogram(image, channel_axis="time").dims == ("time", "level")
    with pytest.raises(ValueError, match="align"):
        ours.equalize(image, mask=mask.assign_coords(x=mask.x + 1))


def test_the_plain_functions_warn(rng):
    image = labelled(rng.integers(0, 256, (30, 32, 40), "u1"), "y", "x", "band")
    for call in gpuhist.log, gpuhist.Pipeline("log"):
        with pytest.warns(UserWarning, match=r"read as pictures over \('x', 'band'\); use gpuhist.xarray"):
            assert type(call(image)) is np.ndarray
        with pytest.warns(UserWarning, match="loaded whole"):
            call(image.isel(band=0).chunk())


@pytest.mark.filterwarnings("error")
def test_and_are_silent_where_they_read_right(rng):
    image = labelled(rng.integers(0, 256, (3, 30, 32, 3), "u1"), "time", "y", "x", "band")
    assert_array_equal(gpuhist.log(image), ours.log(image))
    assert_array_equal(gpuhist.log(image[..., 0]), ours.log(image[..., 0]))
