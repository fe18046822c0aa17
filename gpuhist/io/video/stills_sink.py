"""A video as numbered stills."""

import os
from collections.abc import Container
from pathlib import Path

from ...base.arrays import Array
from ..names import Numbering
from ..safe import check_free, check_no_input, publish
from ..settings import WriteOptions
from ..stills import Page, Still, write_still
from ..stills.convert import with_white
from .sink import ImageSink
from .source import Decoded, Source


class StillsSink(ImageSink):
    """Each still is written in the hidden folder `scratch`, and then moved into place.

    Those named by their frame's index are moved at once. Those counted from 1 are moved at the end, with the first
    last, so that its presence shows that all are there.
    """

    def __init__(
        self, scratch: Path, numbering: Numbering, source: Source, options: WriteOptions, inputs: Container[object]
    ) -> None:
        """`inputs` has the identities of the files that must not be replaced."""
        super().__init__(source)
        self._earlier = set() if numbering.is_index else set(numbering.existing())
        for earlier in self._earlier:
            check_free(earlier, options.overwrite or options.skip_existing)
        scratch.mkdir()
        self._scratch, self._numbering, self._options, self._inputs = scratch, numbering, options, inputs
        self._number, self._waiting = -1 if numbering.is_index else 0, list[int]()
        self._note_other_tracks("stills")
        self._has_begun = False

    def write_image(self, image: Array, decoded: Decoded) -> None:
        if not self._has_begun:
            self._note_lost_in_images(decoded.frame, "the stills")
        numbering, options, self._has_begun = self._numbering, self._options, True
        if numbering.is_index and decoded.number == self._number:
            raise ValueError(
                f"the filter makes several frames of frame {decoded.number}, which {{frame}} would give one name; "
                "leave {frame} out, and the stills are counted"
            )
        self._number = decoded.number if numbering.is_index else self._number + 1
        path = numbering.name(self._number)
        self._earlier.discard(path)
        check_no_input(path, self._inputs)
        if options.skip_existing and path.is_file():
            self.skipped += 1
            return
        still = Still("", [Page(image, (1 << 8 * image.itemsize) - 1)])
        if options.depth:
            still.pages = [with_white(still, still.pages[0], None, (1 << options.depth) - 1)]
        self.notes += write_still(still, self._scratch / str(self._number), path.suffix, lossless=options.lossless)
        if numbering.is_index:
            self._publish(self._number)
        else:
            self._waiting.append(self._number)

    def _publish(self, number: int) -> None:
        path, scratch = self._numbering.name(number), self._scratch / str(number)
        os.makedirs(path.parent, exist_ok=True)
        publish(scratch, path, self._options.overwrite)
        scratch.unlink(missing_ok=True)

    def finish(self) -> None:
        for number in reversed(self._waiting):
            self._publish(number)
        if self._earlier:
            self.notes.append(f"{len(self._earlier)} stills with higher numbers are left from an earlier run")
