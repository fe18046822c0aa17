"""DICOM, through pydicom. It is only read. Values are in the modality's units, such as Hounsfield's."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels.processing import apply_color_lut
from pydicom.pixels.utils import pixel_array

from ...base.arrays import Array
from ..formats import check_size
from .model import Page, Pages, Still, white_of, with_channels


def read(path: Path, max_pixels: int) -> Still:
    header: Any = pydicom.dcmread(path, stop_before_pixels=True, force=True)
    if "Rows" not in header:
        raise ValueError("it holds no picture")
    check_size(header.Columns, header.Rows, max_pixels)
    slope, intercept = float(header.get("RescaleSlope") or 1), float(header.get("RescaleIntercept") or 0)
    photometric, notes = header.get("PhotometricInterpretation"), []

    def in_units(stored: Array) -> Array:
        if (slope, intercept) == (1, 0):
            return stored
        if slope != 1 or not intercept.is_integer() or stored.dtype.kind == "f" or header.BitsStored > 16:
            return (stored * slope + intercept).astype(np.float32)
        fits = header.BitsStored <= 14 and abs(intercept) <= 1 << 14
        return (stored.astype(np.int32) + int(intercept)).astype(np.int16 if fits else np.int32)

    def read_page(index: int) -> Page:
        stored = pixel_array(path, index=index)
        stored = stored.astype(stored.dtype.newbyteorder("="), copy=False)
        if photometric == "PALETTE COLOR":
            notes.append("the palette became RGB")
            return Page(colors := apply_color_lut(stored, header), white_of(colors))
        samples, padding = with_channels(in_units(stored)), header.get("PixelPaddingValue")
        nodata = in_units(np.array([padding]).astype(stored.dtype)).item() if isinstance(padding, int) else None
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
