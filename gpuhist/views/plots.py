"""Matplotlib figures: the comparison sheet, and a file's histogram."""

import io
import os
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

try:
    from matplotlib.figure import Figure
except ImportError:
    raise ImportError(
        "plots need Matplotlib; install gpuhist with its plot extra, or run: pip install matplotlib"
    ) from None

from ..base.arrays import Array
from ..core.frames import Frames
from ..core.stage import Reads, Stage
from ..io.names import printable
from ..io.safe import whole_or_nothing
from ..jobs.settings import DEFAULT_STEPS
from ..steps import Step, chain_of, steps_of
from . import panels
from .summary import Summary

_DEFAULT_SET = ("stretch", "equalize", "clahe", ("stretch", "homomorphic"))
_HISTOGRAM_COLOR, _CURVE_COLOR = "#5b7fa6", "#c8501e"


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows this even if pyplot was never imported."""
        self.savefig(data := io.BytesIO(), format="png")
        return data.getvalue()


def sheet(image: Any, steps: Iterable[Any] | Step | str | None, at: Any, shared: dict[str, Any]) -> Figure:
    """With several times for `at`, each begins a row."""
    chains = [
        steps_of(each)
        for each in (_DEFAULT_SET if steps is None else [steps] if isinstance(steps, str | Step) else steps)
    ]
    titles = ["original", *(" + ".join(map(str, chain)) for chain in chains)]
    if steps is None:
        chains, titles = [steps_of(DEFAULT_STEPS), *chains], [titles[0], "default: auto_enhance", *titles[1:]]
    is_file = isinstance(image, str | os.PathLike)
    moments = list(at) if np.iterable(at) and is_file else [at]
    subjects = [
        panels.of_file(Path(image), each, shared) if is_file else panels.of_frames(Frames(image, shared), shared)
        for each in moments
    ]
    if len(subjects) > 1:
        titles = [text for each in subjects for text in (each.caption, *titles[1:])]
    cells = [(subject, chain, subject.panel(chain)) for subject in subjects for chain in [(), *chains]]
    count, subject = len(chains) + 1, subjects[0]
    columns = count if count <= 4 or len(subjects) > 1 else 3 if count in (5, 6, 9) else 4
    rows, (height, width) = -(-len(cells) // columns), cells[0][2].picture.shape[:2]
    tall = float(np.clip(4.4 * height / (width * subject.aspect), 1, 5.5))
    figure = _Figure(figsize=(4.6 * columns, (tall + 1.75) * rows + 0.3), dpi=110, layout="constrained")
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[tall, 1] * rows)
    figure.suptitle(printable(subject.caption) if len(subjects) == 1 else "", parse_math=False)
    for index, ((subject, chain, panel), title) in enumerate(zip(cells, titles, strict=True)):
        row, column = divmod(index, columns)
        axes = figure.add_subplot(grid[2 * row, column])
        picture = panel.picture[..., 0] if panel.picture.shape[2] == 1 else np.nan_to_num(panel.picture)
        axes.imshow(picture, cmap="gray", vmin=0, vmax=1, aspect=1 / subject.aspect)
        axes.set_title(textwrap.fill(printable(title), 48), parse_math=False, fontsize=11)
        axes.set_axis_off()
        below, scale = figure.add_subplot(grid[2 * row + 1, column]), subject.luma.format.scale
        bins = min(scale.levels, 256)
        _draw_histogram(
            below, np.histogram(panel.luma, bins, (-0.5 / (bins - 1), 1 + 0.5 / (bins - 1)))[0], scale.low, scale.high
        )
        if curve := _transfer(subject.luma, chain, shared):
            _draw_curve(below, scale.low + curve[0] * (scale.high - scale.low), curve[1], "output")
    return figure


def _transfer(luma: Frames, chain: tuple[Step, ...], shared: dict[str, Any]) -> tuple[Array, Array] | None:
    """The output for each level in use, where the level alone decides it."""
    stages = [step._work for step in chain]
    by_level = (Reads.WINDOW, Reads.HISTOGRAM)
    if (
        not stages
        or any(getattr(each, "takes_rgb", False) for each in stages)
        or not all(isinstance(each, Stage) and not each.window and each.reads in by_level for each in stages)
    ):
        return None
    result = Frames(chain_of(chain)(luma, {"backend": shared.get("backend")})[0], {}, scale=luma.format.scale)
    before, first = np.unique(panels.unit(luma), return_index=True)
    return before, panels.unit(result).ravel()[first]


def _draw_histogram(axes: Any, counts: Array, low: float, high: float) -> None:
    half = (high - low) / (len(counts) - 1) / 2
    axes.stairs(counts, np.linspace(low - half, high + half, len(counts) + 1), fill=True, color=_HISTOGRAM_COLOR)
    used = np.sort(counts[counts > 0])
    # A spike or two, such as a black background, would flatten the rest.
    axes.set(
        xlim=(low - half, high + half),
        ylim=(0, min(used[-1], 2 * used[-min(3, len(used))]) * 1.05 if len(used) else 1),
        yticks=[],
    )
    axes.tick_params(labelsize=9)


def _draw_curve(axes: Any, places: Array, values: Array, label: str) -> None:
    twin = axes.twinx()
    twin.plot(places, values, color=_CURVE_COLOR, linewidth=1.6)
    twin.set(ylim=(-0.02, 1.02), yticks=[])
    twin.set_ylabel(label, color=_CURVE_COLOR, fontsize=9)


def overview(summary: Summary, title: str) -> Figure:
    video, scale = summary.facts["kind"] == "video", summary.scale
    figure = _Figure(figsize=(9, 6.5 if video else 3.8), dpi=110, layout="constrained")
    figure.suptitle(printable(title), parse_math=False)
    axes = figure.subplots(1 + video, squeeze=False)[:, 0]
    _draw_histogram(axes[0], summary.binned(256), scale.low, scale.high)
    _draw_curve(axes[0], summary.values, summary.counts.cumsum() / summary.counts.sum(), "cumulative share, 0 to 1")
    axes[0].set(xlabel="level", ylabel="pixels")
    if video:
        axes[1].plot(summary.times, summary.means, color=_HISTOGRAM_COLOR)
        axes[1].vlines(summary.cuts, scale.low, scale.high, _CURVE_COLOR, "dashed", label=f"cuts: {len(summary.cuts)}")
        axes[1].set(xlabel="seconds", ylabel="mean level", ylim=(scale.low, scale.high))
        axes[1].legend(loc="upper right")
    return figure


def save(figure: Figure, path: Path, overwrite: bool) -> None:
    with whole_or_nothing(path, overwrite) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower() or "png")
