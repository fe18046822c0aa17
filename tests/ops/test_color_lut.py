"""Tables of colours, and their files."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist
from gpuhist import ColorLut, color_lut

IDENTITY = "LUT_3D_SIZE 2\n" + "".join(f"{r} {g} {b}\n" for b, g, r in itertools.product((0, 1), repeat=3))


def slowly(color, lut):
    """A walk from the near corner of a cell to the far one, along the axes in the order of their shares."""
    if lut.shaper:
        color = slowly(color, lut.shaper)
    place = ((color - lut.domain[0]) / (lut.domain[1] - lut.domain[0])).clip(0, 1) * (len(lut.table) - 1)
    if lut.table.ndim == 2:
        return np.array([np.interp(place[at], range(len(lut.table)), lut.table[:, at]) for at in range(3)])
    corner = np.minimum(place.astype(int), len(lut.table) - 2)
    shares, found = place - corner, lut.table[tuple(corner)].copy()
    for axis in np.argsort(-shares):
        before = lut.table[tuple(corner)]
        corner[axis] += 1
        found += shares[axis] * (lut.table[tuple(corner)] - before)
    return found


def tables(rng):
    cube, curves, domain = rng.random((5, 5, 5, 3)) * 1.2 - 0.1, rng.random((7, 3)), ((0.1, 0, -0.2), (1, 0.8, 1.5))
    shaped = ColorLut(cube, (0, 2), ColorLut(np.sort(curves, axis=0) * 2, (-0.1, 0.9)), "a title")
    return [ColorLut(cube), ColorLut(cube, domain), shaped, ColorLut(curves), ColorLut(curves, domain)]


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4", "f8"])
def test_against_the_slow_way(backend, rng, dtype):
    white = 1 if dtype[0] == "f" else np.iinfo(dtype).max
    image = (rng.random((5, 7, 4)) * white).astype(dtype)
    image[0, :3, :3] = np.array([[0], [white], [white / 2]])
    for lut in tables(rng):
        colors = image[..., :3] / np.float64(white)
        expected = (colors + 0.7 * (np.apply_along_axis(slowly, 2, colors, lut) - colors)).clip(0, 1) * white
        found = color_lut(image, lut, 0.7)
        assert_allclose(found[..., :3], expected, atol=2e-4 if white == 1 else 0.55, rtol=0)
        assert_array_equal(found[..., 3], image[..., 3])
        assert_allclose(
            color_lut(image[..., 2::-1], lut, 0.7, bgr=True)[..., ::-1], found[..., :3], atol=1e-5 if white == 1 else 1
        )
        if white > 1:
            assert_array_equal(found, color_lut(image, lut, 0.7, backend="numpy"))


def test_grey_gets_the_luma_of_its_colour(rng):
    grey = rng.random((4, 5))
    for lut in tables(rng):
        expected = np.apply_along_axis(slowly, 2, np.dstack([grey] * 3), lut).clip(0, 1) @ [0.299, 0.587, 0.114]
        assert_allclose(color_lut(grey, lut), expected, atol=1e-3)
    with pytest.raises(ValueError, match="has 5 bands"):
        color_lut(np.zeros((4, 4, 5), "u1"), tables(rng)[0], channel_axis=-1)


def test_a_saved_table_loads_as_it_was(rng, tmp_path):
    for at, lut in enumerate(tables(rng)):
        lut.save(path := tmp_path / f"{at}.cube")
        loaded, image = ColorLut.load(path), rng.random((4, 5, 3))
        assert loaded.title == lut.title and np.array_equal(loaded.domain, lut.domain)
        assert_allclose(color_lut(image, path), color_lut(image, lut), atol=1e-5)
        assert_array_equal(gpuhist.Pipeline(f"color_lut:lut={path}")(image), color_lut(image, loaded))
    with pytest.raises(FileExistsError):
        lut.save(path)


@pytest.mark.parametrize(
    "data",
    [
        b"\xef\xbb\xbf" + IDENTITY.replace("\n", "\r\n").encode(),
        IDENTITY.replace("\n", "\r").replace(" ", "\t").encode("utf-16"),
        f'# by Andr\xe9\nTITLE "no. #3"\n\nDOMAIN_MIN 0 0 0\n DOMAIN_MAX 1.0 1 1e0 # usual\n{IDENTITY}\n\n'.encode(
            "latin-1"
        ),
        f"LUT_1D_SIZE 2\nLUT_1D_INPUT_RANGE 0 1\nLUT_3D_INPUT_RANGE 0 4\n{IDENTITY}".replace(
            "\n0 0 0", "\n0 0 0\n4 4 4\n0 0 0", 1
        ).encode(),
    ],
)
def test_files_as_their_makers_write_them(rng, tmp_path, data):
    (tmp_path / "a.cube").write_bytes(data)
    image = rng.integers(0, 256, (5, 5, 3), "u1")
    assert_array_equal(color_lut(image, tmp_path / "a.cube"), image)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (IDENTITY[:-6], "7 rows, up to line 8, but its size needs 8"),
        (IDENTITY + "1 1 1", "line 10 lies past the 8 rows"),
        (IDENTITY.replace("1 0 0", "1 0"), "line 3 has 2 values"),
        (IDENTITY.replace("1 0 0", "1 nan 0"), "line 3 .* finite"),
        (IDENTITY.replace("1 0 0", "1 0,5 0"), "line 3 .* point"),
        (IDENTITY.replace("SIZE 2", "SIZE 99999"), "line 1 .* from 2 to 256"),
        (IDENTITY.replace("SIZE 2", "SIZE 256"), "needs 16777216"),
        (IDENTITY[14:], "line 1 comes before any"),
        ("DOMAIN_MAX 0 1 1\n" + IDENTITY, "must rise"),
        ("<html>", "line 1"),
        ("", "no .cube file"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "a.cube").write_text(text)
    with pytest.raises(ValueError, match=f"a.cube cannot be used: .*{message}"):
        ColorLut.load(tmp_path / "a.cube")


@pytest.mark.parametrize(("head", "mark"), [("input,output\n", ","), ("x;y\n", ";"), ("", ",")])
@pytest.mark.parametrize("first", [0, 1])
def test_an_empty_column_is_not_the_identity(tmp_path, head, mark, first):
    (tmp_path / "a.csv").write_text(head + "".join(f"{first + at}{mark}\n" for at in range(256)))
    with pytest.raises(ValueError, match="only numbers are the levels"):
        gpuhist.Step("apply_lut", lut=tmp_path / "a.csv")


def test_the_levels_may_be_the_second_column(tmp_path):
    (tmp_path / "a.csv").write_text("value,level\n" + "".join(f"{at // 2},{at}\n" for at in range(256)))
    found = gpuhist.Pipeline(gpuhist.Step("apply_lut", lut=tmp_path / "a.csv"))(np.array([[9, 200]], "u1"))
    assert found.tolist() == [[4, 100]]
