"""Which files are stills and which are video, and the limit on a frame's size."""

import functools
import importlib.util
import os
import re
from pathlib import Path

from .places import PIPE, Place, is_stream

MAX_PIXELS = 1 << 30

STILLS = {
    ".png": "png", ".apng": "png", ".jpg": "jpeg", ".jpeg": "jpeg", ".tif": "tiff", ".tiff": "tiff", ".bmp": "bmp",
    ".pbm": "pnm", ".pgm": "pnm", ".ppm": "pnm", ".pnm": "pnm", ".webp": "webp", ".gif": "gif",
    ".jfif": "jpeg", ".jpe": "jpeg", ".btf": "tiff", ".avif": "avif", ".jxl": "jxl", ".jp2": "jpeg2000",
    ".j2k": "jpeg2000", ".j2c": "jpeg2000", ".heic": "heic", ".heif": "heic", ".hif": "heic",
}  # fmt: skip
#: Stills that are only read. In a folder, they come back as TIFF.
READ_ONLY_STILLS = {
    ".exr": "exr", ".dpx": "dpx", ".dcm": "dicom", ".dicom": "dicom", ".fits": "fits", ".fit": "fits", ".fts": "fits",
    ".npy": "npy",
}  # fmt: skip
#: The formats that need an extra of their own name, and the module that it brings.
_EXTRAS = {"heic": "pillow_heif", "dicom": "pydicom", "fits": "astropy"}
#: FFmpeg's name for each container that is written.
VIDEOS = {
    ".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska", ".webm": "webm", ".avi": "avi", ".y4m": "y4m",
}  # fmt: skip
#: Containers that are only read. In a folder, they come back as Matroska.
READ_ONLY = (
    ".mpg", ".mpeg", ".m2v", ".vob", ".mod", ".tod", ".ts", ".mts", ".m2t", ".m2ts", ".mxf", ".flv", ".f4v", ".wmv",
    ".asf", ".3gp", ".3g2", ".qt", ".dv", ".dif", ".ogv", ".ogm", ".nut", ".rm", ".rmvb", ".divx", ".ivf", ".obu",
    ".h264", ".264", ".h265", ".265", ".hevc",
)  # fmt: skip
#: The stills that take a whole video, as an animation.
ANIMATIONS = (".gif", ".webp")

_SIGNATURES = {
    "png": rb"\x89PNG",
    "jpeg": rb"\xff\xd8\xff",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "bmp": rb"BM",
    "pnm": rb"P[1-6][\s#]",
    "webp": rb"RIFF....WEBP",
    "gif": rb"GIF8[79]a",
    "avif": rb"....ftyp(avi[fs]|m[is]f1(....){1,6}avi[fs])",
    "heic": rb"....ftyp(he[iv][cxms]|m[is]f1)",
    "jxl": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "jpeg2000": rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  .{12}jp[2xh] ",
    "exr": rb"v/1\x01",
    "dpx": rb"SDPX|XPDS",
    "fits": rb"SIMPLE  =",
    "npy": rb"\x93NUMPY",
}
#: Four packets of an MPEG transport stream in a row, in any of their sizes; or the start of a program stream's pack.
_TRANSPORT = b"|".join(rb"(?:G[\0-\x1f@-_].{%d}){3}G" % (size - 2) for size in (188, 192, 204))
_MPEG = _TRANSPORT + rb"|\0\0\x01\xba.{8,24}\0\0\x01"
#: Suffixes that other kinds of file have too, such as Go's go.mod and TypeScript; and what ours hold near their start.
_AMBIGUOUS = {
    **dict.fromkeys((".mod", ".tod", ".ts", ".mts"), _MPEG),
    ".dif": rb"^\x1f\x07\0",
    ".nut": rb"^nut/multimedia",
    ".rm": rb"^\.R[ME]",
    ".asf": rb"^\x30\x26\xb2\x75",
    ".btf": rb"^(II|MM)",
}
#: A file under such a name may also be a video in another container.
_CONTAINERS = rb"^(....(ftyp|moov|mdat)|\x1a\x45\xdf\xa3|RIFF....AVI|FLV\x01)"
CAMERA_RAW = "camera raw; develop it to a 16-bit TIFF first"
#: Pictures that are not read: their suffixes, and their first bytes.
_REFUSED = {
    CAMERA_RAW: (
        ".dng .cr2 .cr3 .crw .nef .nrw .arw .sr2 .srf .orf .rw2 .rwl .raf .pef .srw .x3f .3fr .iiq .erf .kdc .dcr .mrw",
        rb"....ftypcrx |II\*\0....CR|FUJIFILMCCD|IIR[OS]|IIU\0|FOVb",
    ),
    "a Photoshop document; export it as TIFF": (".psd .psb", rb"8BPS"),
    "a GIMP document; export it as TIFF": (".xcf", rb"gimp xcf"),
    "a PDF or PostScript document; export its pages as PNG": (".pdf .eps .ps .ai", rb"%PDF|%!PS"),
    "an SVG drawing; export it as PNG": (".svg .svgz", None),
    "a Radiance HDR image or an ENVI header; convert the image to TIFF": (".hdr", rb"#\?(RADIANCE|RGBE)"),
    "a microscope's own format; export it as OME-TIFF": (".czi .nd2 .lif .oib .oir .vsi .ims .dm3 .dm4", rb"ZISRAW"),
    "a NIfTI, NRRD or MRC volume; convert it to TIFF or .npy": (".nii .nrrd .mrc .mha", rb"NRRD000"),
    "an archive of arrays; save the one to enhance as TIFF or .npy": (".h5 .hdf5 .nc .mat .npz", rb"\x89HDF"),
    **{
        f"a {suffix[1:].upper()} image; convert it to PNG or TIFF": (suffix, None)
        for suffix in (".tga", ".ico", ".icns", ".pcx", ".sgi", ".dds", ".qoi", ".pam", ".pfm", ".xpm", ".jxr", ".cin")
    },
}


def is_video_name(path: Place) -> bool:
    return not isinstance(path, Path) or path == PIPE or path.suffix.lower() in (*VIDEOS, *READ_ONLY)


def is_namesake(path: Path) -> bool:
    """Whether a file has one of our suffixes, but is of another kind that goes by the same."""
    if not (signature := _AMBIGUOUS.get(path.suffix.lower())):
        return False
    with path.open("rb") as file:
        return not re.search(signature + b"|" + _CONTAINERS, file.read(1 << 20), re.DOTALL)


def check_output_name(path: Path) -> None:
    if path != PIPE and path.suffix.lower() not in STILLS | VIDEOS:
        for what in (what for what, (suffixes, _) in _REFUSED.items() if path.suffix.lower() in suffixes.split()):
            raise ValueError(f"gpuhist neither reads nor writes {path.suffix}, as it is {what}")
        raise ValueError(f"{path} has no suffix that names a format to write; use one of {' '.join(STILLS | VIDEOS)}")
    if missing := missing_extra(STILLS.get(path.suffix.lower())):
        raise ValueError(missing)


@functools.cache
def check_codecs() -> None:
    """An install for arrays alone lacks these."""
    packages = {"av": "av", "imagecodecs": "imagecodecs", "PIL": "pillow", "tifffile": "tifffile"}
    if missing := [name for module, name in packages.items() if importlib.util.find_spec(module) is None]:
        raise ImportError(f"files need {', '.join(missing)}; install gpuhist with its dependencies")


def missing_extra(name: str | None) -> str | None:
    """What to install, if a format needs something that is not there."""
    if name in _EXTRAS and importlib.util.find_spec(_EXTRAS[name]) is None:
        return f"{name.upper()} needs {_EXTRAS[name]}; install gpuhist with its {name} extra"
    return None


def still_format(path: Place) -> str | None:
    """The format of a still, by its first bytes. None for what may be video."""
    if not isinstance(path, Path) or is_stream(path):
        return None
    with path.open("rb") as file:
        start = file.read(132)
    if not start:
        raise ValueError("the file is empty")
    found = next((name for name, signature in _SIGNATURES.items() if re.match(signature, start, re.DOTALL)), None)
    found, suffix = "dicom" if start[128:] == b"DICM" else found, path.suffix.lower()
    for what, (suffixes, signature) in _REFUSED.items():
        could_be = found is None or (found == "tiff" and what == CAMERA_RAW)
        if could_be and (suffix in suffixes.split() or (signature and re.match(signature, start, re.DOTALL))):
            raise ValueError(f"gpuhist does not read it, as it is {what}")
    if found is None and READ_ONLY_STILLS.get(suffix) == "dicom":  # its preamble may be missing
        return "dicom"
    if found is None and suffix in STILLS | READ_ONLY_STILLS:
        raise ValueError(f"it is named {path.suffix}, but holds no image in a format that gpuhist reads")
    return found


def check_size(width: int, height: int, max_pixels: int) -> None:
    if width * height > max_pixels:
        raise ValueError(
            f"a frame is {width} x {height}, above the limit of {max_pixels} pixels; raise it with --max-pixels"
        )


def natural(path: Path) -> list[tuple[str, int]]:
    """A sort key that puts frame2 before frame10."""
    return [(text.casefold(), int(number or -1)) for text, number in re.findall(r"([^0-9]*)([0-9]*)", os.fspath(path))]
