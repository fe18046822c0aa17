"""Enhancing a still image file, a page at a time."""

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..backends import get_backend
from ..base.arrays import to_host
from ..core.functions import Functions
from ..core.pool import Pool
from ..io.formats import STILLS
from ..io.orientation import as_shown, fit_mask
from ..io.safe import whole_or_nothing
from ..io.sidecars import copy_sidecars
from ..io.stills import Page, Pages, Still, read_still, write_still
from ..io.stills.convert import fitted, with_white
from ..io.stills.parts import parts_of
from ..temporal.look_ahead import looking_ahead
from .hints import Effect
from .history import History
from .pages import colored_page, frames_of, page_with
from .settings import EnhanceOptions, Progress, Settings, pooling_notes
from .viewing import Viewing

_DEPTH_AXES = "ZIQT"
#: A result gets a hint if it is so many times its source's size, and has at least so many bytes.
_MUCH_LARGER, _WORTH_A_HINT = 5, 1 << 20
_GREW = "the result is many times the size of its source; .jpg or .webp would be smaller, with some loss"


def open_still(source: Path, settings: Settings, suffix: str = ".tif") -> Still:
    """The file as the settings, and the format that it goes to, have it read."""
    still = read_still(source, settings.read.max_pixels, settings.read.nodata)
    pages, notes = still.pages, still.notes

    def read(index: int) -> Page:
        page = pages[index]
        if page.starts_with_rgb and (STILLS[suffix] != "tiff" or settings.enhance.colors_levels):
            notes.append("the fourth band was taken as alpha, since only a TIFF of the same bands can hold it")
            page = page.as_rgba()
        return page

    still.pages = Pages(len(pages), read)
    if settings.all_inputs and settings.all_inputs.finite_range:
        still.finite_range = settings.all_inputs.finite_range
    leaves_floats = STILLS[suffix] != "tiff" or settings.write.depth is not None
    if (
        leaves_floats
        and settings.enhance.is_automatic
        and still.pages[0].white is None
        and (first := Viewing.of(still, still.pages[0]))
    ):
        notes.append("its linear light was given a display's curve, with the highlights rolled off")
        linear, still = still, first.still
        still.pages = Pages(len(pages), lambda index: (Viewing.of(linear, linear.pages[index]) or first).page)
    return still


class _Job:
    """The steps on one file's pages."""

    def __init__(
        self,
        source: Path,
        still: Still,
        settings: Settings,
        history: History | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        """`tick` is called now and then while statistics are being pooled."""
        self._source, self.effect = source, Effect(settings.enhance)
        self._still, self._settings, self._history, self._tick = still, settings, history, tick
        options = settings.enhance
        has_depth = any(place.along("Z")[2] > 1 for place in still.places.values())
        may_pool = has_depth and options.pool is None and not options.needs_order and not options.chain.spans_frames
        still.notes += options.panorama_notes() if still.wraps else []
        self._along_depth = may_pool and options.is_default
        if may_pool and not options.is_default and options.takes_statistics:
            still.notes.append("each slice was enhanced alone; --pool file gives the whole stack one curve")

    def _group(self, index: int) -> Hashable:
        """A key that is equal for the pages that share their statistics."""
        place = self._still.place(index)
        return place.along("C")[1] if self._settings.enhance.pools_frames else place.along(_DEPTH_AXES)[0]

    def _runs(self) -> Iterator[range]:
        """The shortest runs of pages that hold whole groups, so that the sums of a long series do not pile up."""
        count = len(self._still.pages)
        last, start, stop = {self._group(index): index for index in range(count)}, 0, 0
        for index in range(count):
            stop = max(stop, last[self._group(index)] + 1)
            if index + 1 == stop:
                yield range(start, stop)
                start = stop

    def count(self, pool: Pool, run: Iterable[int]) -> None:
        history = History(self._settings)
        for index in run:
            self._tick()
            self._enhanced(index, history, pool)

    def pages(self) -> Iterator[tuple[Page, Page]]:
        """Each page before and after."""
        options, shared = self._settings.enhance, self._settings.all_inputs
        together = options.pools_frames or self._along_depth
        history = (self._history or History(self._settings)).join(self._still)
        has_own_pools = not shared and (options.chain.spans_frames or (together and options.takes_statistics))
        pool = shared.pool if shared else None
        for run in self._runs() if has_own_pools else [range(len(self._still.pages))]:
            if has_own_pools:
                pool = Pool(together).filled(functools.partial(self.count, run=run))
            self._still.notes += pooling_notes(pool)
            yield from (self._enhanced(index, history, pool) for index in run)

    def _enhanced(self, index: int, history: History, pool: Pool | None) -> tuple[Page, Page]:
        page = old = self._still.pages[index]
        options = self._settings.enhance
        if options.is_automatic and (viewing := Viewing.of(self._still, page)):
            shown = self._through_chain(viewing.still, viewing.page, None, index, options, 0, history, pool)
            return old, viewing.stored(shown)
        for at, part in enumerate(options.parts_for(pool)):
            if isinstance(part, Functions):
                page = self._through_functions(page, part)
            else:
                page = self._through_chain(
                    self._still, page, self._settings.read.levels, index, part, at, history, pool
                )
        return old, page

    def _through_functions(self, page: Page, functions: Functions) -> Page:
        backend, picture = get_backend(self._settings.enhance.backend), page.picture().copy()
        upright = as_shown(picture, self._still.orientation)
        upright[...] = to_host(functions(backend.put(upright[None].copy()), backend))[0]
        return page.showing(picture)

    def _through_chain(
        self,
        still: Still,
        page: Page,
        levels: int | None,
        index: int,
        options: EnhanceOptions,
        part: int,
        history: History,
        pool: Pool | None,
    ) -> Page:
        place = still.place(index)
        mask = fit_mask(options.mask, page.samples.shape, still.orientation)
        shared = {"backend": options.backend, "color": options.color, "mask": mask, "channel_axis": -1}
        depth = place.along(_DEPTH_AXES)[1:] if options.chain.spans_frames else None
        if depth and depth[1] == 1:
            raise ValueError("tiles has three numbers, but it is no stack; give two, such as tiles=8x8")
        results = []
        for band, frames in enumerate(frames_of(still, page, levels, apart=True, depth=depth)):
            chain = options.chain
            if part == 0 and options.looks_ahead:
                corrections = self.effect.add_corrections([history.correction(self._source, still, index, band)])
                chain = looking_ahead(chain, lambda _, own=corrections: own)  # type: ignore[misc]
            timeline, time = history.advance(chain, (place.track, part), band, page.duration)
            frames.times = np.full(1, time)
            results.append(np.asarray(chain(frames, shared, timeline, pool, (self._group(index), band))[0]))
        if options.colors_levels:
            return colored_page(page, results[0])
        return page_with(page, results, still.scale(page, levels))


def count_still(source: Path, settings: Settings, pool: Pool) -> None:
    """One pass over a file, for a pool that several files share."""
    with contextlib.closing(open_still(source, settings)) as still:
        _Job(source, still, settings).count(pool, range(len(still.pages)))


def replay_still(source: Path, settings: Settings, history: History) -> None:
    """Let a sequence see a still that is not to be written."""
    with contextlib.closing(open_still(source, settings)) as still:
        for _ in _Job(source, still, settings, history).pages():
            pass


def enhance_still(
    source: Path, destination: Path, settings: Settings, progress: Progress, history: History | None
) -> tuple[int, list[str], list[str]]:
    """Returns the number of pages, the notes and the hints."""
    with whole_or_nothing(destination, settings.write.overwrite) as scratch:
        effect, before = Effect(settings.enhance), _signature(source)
        done, levels = _result(source, destination, settings, progress, history, effect)
        with contextlib.closing(done):
            count = len(done.pages)
            tick = functools.partial(progress, count, count)
            notes = write_still(done, scratch, destination.suffix, levels, settings.write.lossless, tick)
        kept = parts_of(scratch, STILLS[destination.suffix.lower()])
        notes += [f"{part} was left out" for part in parts_of(source, done.format) if part not in kept]
        if _signature(source) != before:
            raise ValueError("it changed while it was being read; run again once it is complete")
        hints = effect.hints() + [_GREW] * (scratch.stat().st_size > max(_MUCH_LARGER * before[1], _WORTH_A_HINT))
    return count, notes + copy_sidecars(source, destination, settings.write.overwrite), hints


def _signature(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def rehearse_still(source: Path, destination: Path, settings: Settings) -> list[str]:
    """Do all but write it, and return the notes."""
    done, levels = _result(source, destination, settings, lambda done, total: None, None, Effect(settings.enhance))
    with contextlib.closing(done):
        return list(dict.fromkeys(fitted(done, destination.suffix.lower(), levels, settings.write.lossless).notes))


def _result(
    source: Path, destination: Path, settings: Settings, progress: Progress, history: History | None, effect: Effect
) -> tuple[Still, int | None]:
    """A still whose pages are enhanced as they are asked for; and the levels that those have, if not all."""
    if any(option is not None for option in (settings.read.every, settings.read.size, settings.read.filter)):
        raise ValueError(
            "--every, --size and --filter are for video, and would make a still's own tags untrue; "
            "put {frame} in the output's name to take stills as frames"
        )
    still, depth = open_still(source, settings, destination.suffix.lower()), settings.write.depth
    count, levels, written = len(still.pages), None if settings.enhance.colors_levels else settings.read.levels, 0
    if settings.read.start or settings.read.duration:
        still.notes.append("--start and --duration are for video, so the whole file was enhanced")

    def finished() -> Iterator[Page]:
        nonlocal written
        job = _Job(source, still, settings, history, lambda: progress(written, count))
        job.effect = effect
        for old, page in job.pages():
            if not settings.enhance.colors_levels:
                before = Viewing.of(still, old) if settings.enhance.is_automatic else None
                if before and (after := Viewing.of(still, page)):
                    effect.add_page(before.page, after.page, before.still.scale(before.page, None))
                else:
                    effect.add_page(old, page, still.scale(old, levels))
            if page.white is None:
                done.finite_range = still.finite_range
            written += 1
            progress(written, count)
            yield page if depth is None else with_white(still, page, levels, (1 << depth) - 1)

    done = replace(still, pages=Pages.once(count, finished()))
    if settings.enhance.colors_levels:
        done.icc, done.color_tags, done.palette, done.extras = None, None, False, []
        still.notes += [f"the {name} was left out of the false-colour picture" for name in still.extras]
    done.palette &= depth != 16
    return done, None if depth else levels
