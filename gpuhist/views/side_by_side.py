"""A video beside what some chains make of it."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array, module_of
from ..io.formats import still_format
from ..jobs.file import enhance_file
from ..jobs.frames import frames
from ..steps import Step


def write_side_by_side(
    source: Path,
    output: Path,
    chains: Sequence[Sequence[Step]],
    start: float | None,
    duration: float | None,
    overwrite: bool,
    shared: Mapping[str, Any],
) -> tuple[str, ...]:
    """It returns the notes. FFmpeg lays copies of the source in a row, and each chain's own run replaces one."""
    if still_format(source):
        raise ValueError("it is a still; name a sheet as the output, such as sheet.png")
    count = len(chains) + 1
    pads = "".join(f"[copy{at}]" for at in range(count))
    with contextlib.ExitStack() as stack, warnings.catch_warnings(action="ignore", category=UserWarning):
        runs = [
            stack.enter_context(frames(source, chain, start=start, duration=duration, **shared)) for chain in chains
        ]

        def with_results(batch: Array) -> Array:
            for row in batch:
                for at, run in enumerate(runs, 1):
                    image = module_of(batch).asarray(np.atleast_3d(next(run).image))
                    height, width, _ = image.shape
                    # The copies of a video that is shown turned lie one above another.
                    top, left = (0, at * width) if len(row) == height else (at * height, 0)
                    row[top : top + height, left : left + width] = image
            return batch

        row = f"split={count}{pads};{pads}hstack={count}"
        options = {"start": start, "duration": duration, "backend": shared["backend"], "overwrite": overwrite}
        return enhance_file(source, output, [with_results], filter=row, segment=0, **options).notes
