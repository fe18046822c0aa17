"""DICOM, through pydicom. It is only read. Values are in the modality's units, such as Hounsfield's."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from pydicom import uid
from pydicom.encaps import get_frame
from pydicom.pixels.processing import apply_color_lut, convert_color_space
from pydicom.pixels.utils import pixel_array

from ...base.arrays import Array
from ..formats import check_size
from .model import Page, Pages, Still, white_of, with_channels

_JPEG = (uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGLSLossless, uid.JPEGLSNearLossless)


def _decoded(whole: Any, index: int) -> Array:
    """A frame of JPEG, whose samples are the bits of the stored values."""
    data = get_frame(whole.PixelData, index, number_of_frames=int(whole.get("NumberOfFrames") or 1))
    syntax = whole.file_meta.TransferSyntaxUID
    if syntax in uid.JPEGLSTransferSyntaxes:
        stored = imagecodecs.jpegls_decode(data)
    elif syntax == uid.JPEGExtended12Bit or whole.SamplesPerPixel == 1:
        stored = imagecodecs.jpeg8_decode(data)
    else:  # the header, and not the stream, says what the three are
        stored = imagecodecs.jpeg8_decode(data, colorspace="RGB", outcolorspace="RGB")
    if whole.SamplesPerPixel == 3 and stored.shape[-1] != 3:
        stored = np.moveaxis(stored, 0, -1)
    if stored.shape[:2] != (whole.Rows, whole.Columns):
        raise ValueError(f"frame {index + 1} has another size than its header says")
    size, spare = whole.BitsAllocated // 8, whole.BitsAllocated - whole.BitsStored
    stored = (stored.astype(f"u{size}") << spare).view(f"{'ui'[whole.PixelRepresentation]}{size}") >> spare
    is_ybr = whole.PhotometricInterpretation.startswith("YBR") and syntax != uid.JPEGExtended12Bit
    return convert_color_space(stored, "YBR_FULL", "RGB") if is_ybr else stored


def _rescale(header: Any, index: int) -> tuple[float, float]:
    """The slope and the intercept. Enhanced objects give them for each frame, or for all, in functional groups."""
    groups = [*header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]]
    groups += header.get("SharedFunctionalGroupsSequence", [])
    holder = next((each for group in groups for each in group.get("PixelValueTransformationSequence", [])), header)
    return float(holder.get("RescaleSlope") or 1), float(holder.get("RescaleIntercept") or 0)


def read(path: Path, max_pixels: int) -> Still:
    header: Any = pydicom.dcmread(path, stop_before_pixels=True, force=True)
    if "Rows" not in header:
        raise ValueError("it holds no picture")
    check_size(header.Columns, header.Rows, max_pixels)
    photometric, notes = header.get("PhotometricInterpretation"), []
    syntax = header.file_meta.get("TransferSyntaxUID")
    # pydicom reads a frame straight from a file, unless that is deflated, or needs a decoder that it lacks.
    whole = pydicom.dcmread(path, force=True) if syntax in (*_JPEG, uid.DeflatedExplicitVRLittleEndian) else None

    def in_units(stored: Array, slope: float, intercept: float) -> Array:
        if (slope, intercept) == (1, 0):
            return stored
        if slope != 1 or not intercept.is_integer() or stored.dtype.kind == "f" or header.BitsStored > 16:
            return (stored * slope + intercept).astype(np.float32)
        fits = header.BitsStored <= 14 and abs(intercept) <= 1 << 14
        return (stored.astype(np.int32) + int(intercept)).astype(np.int16 if fits else np.int32)

    def read_page(index: int) -> Page:
        is_ours = syntax in _JPEG and (syntax != uid.JPEGExtended12Bit or header.BitsStored > 8)
        stored = _decoded(whole, index) if is_ours else pixel_array(whole or path, index=index)
        stored = stored.astype(stored.dtype.newbyteorder("="), copy=False)
        if photometric == "PALETTE COLOR":
            notes.append("the palette became RGB")
            return Page(colors := apply_color_lut(stored, header), white_of(colors))
        rescale = _rescale(header, index)
        samples, padding = with_channels(in_units(stored, *rescale)), header.get("PixelPaddingValue")
        nodata = (
            in_units(np.array([padding]).astype(stored.dtype), *rescale).item() if isinstance(padding, int) else None
        )
        kind = "inverse" if photometric == "MONOCHROME1" else "plain"
        return Page(samples, white_of(samples, header.get("BitsStored")), kind, nodata=nodata)

    return Still(
        "dicom", Pages(int(header.get("NumberOfFrames") or 1), read_page), extras=["DICOM header"], notes=notes
    )


def in_series_order(paths: Sequence[Path]) -> list[Path]:
    """Each series in turn, as the paths first name them. Files with no readable header come last."""
    series: dict[object, list[tuple[Path, Any]]] = {}
    others = []
    for path in paths:
        try:
            header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
            series.setdefault(header.get("SeriesInstanceUID"), []).append((path, header))
        except Exception:  # pydicom raises many kinds. It is reported when the file is read
            others.append(path)
    return [path for slices in series.values() for path in _in_slice_order(slices)] + others


def _in_slice_order(slices: list[tuple[Path, Any]]) -> list[Path]:
    """By place along the stack, if each slice has its own; else by instance number, which also gives the direction."""
    with contextlib.suppress(AttributeError, TypeError, ValueError):
        slices = sorted(slices, key=lambda each: int(each[1].InstanceNumber))
    with contextlib.suppress(AttributeError, TypeError, ValueError):
        axes = np.array([header.ImageOrientationPatient for _, header in slices], float)
        places = np.array([header.ImagePositionPatient for _, header in slices], float) @ np.cross(
            axes[0, :3], axes[0, 3:]
        )
        is_stack = np.allclose(axes, axes[0], atol=1e-3) and (np.diff(np.sort(places)) > 1e-3).all()
        is_numbered_downward = (np.diff(places) < 0).all() and all("InstanceNumber" in header for _, header in slices)
        if is_stack and not is_numbered_downward:
            slices = [slices[at] for at in places.argsort()]
    return [path for path, _ in slices]
