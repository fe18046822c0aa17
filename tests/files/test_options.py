"""Options that name files."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

import gpuhist

from .. import slow
from .tools import enhance, vips

POINTS, COUNTS = ["0", "0", "0", "0.15", "0.2", "0.3", "0.2", "0.15"], [0, 0, 0, 1500, 2000, 3000, 2000, 1500]
COMMAS = [text.replace(".", ",") for text in POINTS]


def rows(values, separator, head=""):
    return head + "".join(f"{level}{separator}{value}\r\n" for level, value in enumerate(values))


@pytest.mark.parametrize(
    "data",
    [
        "\n".join(POINTS).encode(),
        "\n\n".join(COMMAS).encode(),
        rows(COUNTS, ",", "value,count\n").encode("utf-8-sig"),
        rows(COUNTS, "\t", "Histogram of cells.tif\n\nvalue\tcount\n").encode("utf-16"),
        rows([f"{count},checked" for count in COUNTS], ",", "level,count,note\n").encode(),
        rows(COUNTS, " ", "# made by hand\n").encode("utf-16-be"),
        rows(COMMAS, ";", "Stufe;Häufigkeit\n;\n").encode("cp1252"),
        rows([f'"{text}"' for text in COMMAS], ",").encode(),
        rows(["0", "0", "0", "15%", "20%", "30%", "20%", "15%"], ",").encode(),
        rows([f"{level},{count}" for level, count in enumerate(COUNTS)], ",", "index,bin start,count\n").encode(),
    ],
)
def test_targets_as_people_save_them(tmp_path, data):
    (path := tmp_path / "target, n=1: é.csv").write_bytes(data)
    result = gpuhist.Pipeline(f"specify:target={path},rule=single", levels=8)(slow.TEXTBOOK)
    assert slow.mapping(slow.TEXTBOOK, result) == [3, 4, 5, 6, 6, 7, 7, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0;790\n1;1.023\n", "line 2 has '1.023', which could be thousands or a fraction"),
        ('0,790\n1,"1,023"\n', "could be thousands"),
        ("1\n2\nn/a\n4\n", "line 3 has 'n/a'"),
        ("0\t5\n1\t\n2\t7\n", "line 2 has nothing"),
        ("0,1,2\n1,2,3\n", "3 columns"),
        ("level,count\n1,5\n1,6\n", "level 1 comes twice"),
        ("1\n-2\n", "none negative"),
        ("level,count\nn/a,5\n1,6\n2,7\n", "line 2 has 'n/a'"),
        ("level,count\n0,\n1,\n", "add a column of counts"),
        ("level,count\n0,\n32,\n64,\n", "add a column of counts"),
        (",0\n0,\n1,\n", "line 2 has nothing"),
        ("level,count\n,0\n1,5\n", "line 2 has nothing"),
        (",10\n1,5\n2,7\n", "line 1 has nothing"),
        ("5,,7,8,9,3\n", "nothing where column 2"),
        ("1\n#DIV/0!\n3\n", "line 2 has '#DIV/0!'"),
        ("weights\n", "no rows of numbers"),
        ("0;0.5\n1;0,5\n", "one decimal mark"),
    ],
)
def test_an_ambiguous_target_names_its_cause(tmp_path, text, message):
    (tmp_path / "target.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        gpuhist.Step("specify", target=tmp_path / "target.csv")


@pytest.mark.parametrize("levels", [256, 65536])
def test_one_target_serves_any_depth(tmp_path, rng, levels):
    (tmp_path / "target.csv").write_text("level,count\n64,1\n192,3\n")
    result = gpuhist.Pipeline(gpuhist.Step("specify", target=tmp_path / "target.csv", rule="exact"))(
        slow.noise(rng, (20, 20), levels)
    )
    assert np.bincount(result.ravel() // (levels // 256))[[64, 192]].tolist() == [100, 300]


def test_reference_and_mask(tmp_path, rng):
    image, reference, mask = (slow.noise(rng, (12, 20)), slow.noise(rng, (7, 9), 4096), rng.random((12, 20)) < 0.5)
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(image).save(tmp_path / "in.png", exif=exif)
    Image.fromarray(mask).save(tmp_path / "stored.png", exif=exif)
    ImageOps.exif_transpose(Image.open(tmp_path / "stored.png")).save(tmp_path / "mask.png")
    tifffile.imwrite(tmp_path / "reference.tif", reference, bitspersample=12)
    options = ["-s", f"match:reference={tmp_path / 'reference.tif'}", "--mask", tmp_path / "mask.png"]
    enhance(tmp_path / "in.png", tmp_path / "out.png", *options)
    assert_array_equal(
        vips(tmp_path / "out.png").numpy(), gpuhist.match(image, reference, reference_levels=4096, mask=mask)
    )
    assert "never overwritten" in enhance(tmp_path / "in.png", tmp_path / "mask.png", *options, "--overwrite", status=2)
    assert "the mask is 9 x 7" in enhance(
        tmp_path / "in.png", tmp_path / "b.png", "--mask", tmp_path / "reference.tif", status=1
    )
    assert "reference nowhere.png cannot be used" in enhance(
        tmp_path / "in.png", tmp_path / "b.png", "-s", "match:reference=nowhere.png", status=2
    )


def numbered(levels, head="", weight=10):
    return head + "".join(f"{level},{weight}\n" for level in levels)


@pytest.mark.parametrize(
    "text",
    [
        numbered((f'"{level}"' for level in range(1, 257)), '"","x"\n'),  # R's write.csv
        numbered((f'"{level}"' for level in range(1, 101)), '"","x"\n'),
        numbered(range(1, 257)),
        numbered(range(1, 1025), "level,count\n"),
        numbered(range(257)),
        numbered(range(0, 256, 32), "bin,count\n") + "256,0\n",
        numbered(range(256), ",0\n"),  # a pandas Series
        '"","0"\n' + "".join(f'"{level}","10"\n' for level in range(256)),
        "0\n" + "10\n" * 256,  # the same, with no index
        ",".join(["10"] * 256),
        "\t".join(["0.125"] * 8),
        " ".join(map(str, range(256))) + "\n" + " ".join(["10"] * 256),
    ],
)
def test_flat_targets_as_programs_write_them(tmp_path, text):
    (tmp_path / "target.csv").write_text(text)
    ramp = np.arange(256, dtype=np.uint8)[None]
    assert_array_equal(gpuhist.Pipeline(gpuhist.Step("specify", target=tmp_path / "target.csv"))(ramp), ramp)


def test_levels_that_end_at_256_end_at_white(tmp_path):
    (tmp_path / "target.csv").write_text(numbered(range(0, 257, 32), "level,count\n"))
    result = gpuhist.Pipeline(f"specify:target={tmp_path / 'target.csv'}")(np.arange(256, dtype=np.uint8)[None])
    assert np.abs(np.unique(result)[:, None] - np.arange(0, 257, 32)).min(axis=1).max() <= 1 and result.max() == 255
