"""Each operation on one 1080p frame, against its fastest peer."""

import functools

import numpy as np

from .content import Content
from .peers import WORKS, checked
from .timing import race, table


def run(content: Content, only: str) -> None:
    row = table("One grey 1080p frame, in ms", "Work", "gpuhist", "Peer", "Peer's time", "Ratio", "Floor", "Copies")
    for work in (work for work in WORKS if only in work.name):
        frame = content.frame(levels=work.levels)
        calls = work.ours, checked(work, frame), functools.partial(np.copyto, np.empty_like(frame))
        ours, theirs, copy = race(*(functools.partial(call, frame) for call in calls), seconds=2.5)
        ratio = theirs.median / ours.median
        row(
            work.name,
            ours,
            work.peer,
            theirs,
            f"{ratio:.1f}",
            f"{work.floor:g}{' MISSED' * bool(ratio < work.floor)}",
            f"{ours.median / copy.median:.0f}",
        )
