"""What a video's frames bring along besides their luma."""

from dataclasses import dataclass
from typing import NamedTuple

from ..backends.portable.chroma import Coding
from ..base.arrays import Array


class Video(NamedTuple):
    #: The chroma of YUV frames, of shape (frames, 2, height, width), if a stage needs it; and where its result goes.
    chroma: Array | None = None
    coding: Coding | None = None
    chroma_out: Array | None = None
    #: For HDR: how bright each level looks, as a rising table of 16-bit levels of an SDR picture.
    displayed: Array | None = None


@dataclass
class ChromaPlanes:
    """A chunk's chroma, which each stage that changes it replaces."""

    values: Array
    coding: Coding
    #: A buffer that no stage has used yet.
    spare: Array | None

    def new_values(self) -> Array:
        spare, self.spare = self.spare, None
        return self.values.copy() if spare is None else spare
