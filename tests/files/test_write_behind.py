"""A video goes to the disk while it is encoded. That is only advice to the system, so the file never depends on it."""

import errno
import functools
import os

import pytest

from gpuhist.io.safe import WriteBehind
from gpuhist.io.video import muxer

from .tools import SAME, clip, enhance

pytestmark = pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="the system takes no advice on files")


def test_each_stretch_is_sent_once(monkeypatch, tmp_path):
    sent, path = [], tmp_path / "growing"
    path.touch()
    monkeypatch.setattr(os, "posix_fadvise", lambda _, start, size, __: sent.append((start, size)))
    behind = WriteBehind(path, every=100)
    for size in (60, 39, 1, 250, 99):
        behind.grew(size)
    assert sent == [(0, 100), (100, 250)]


@pytest.mark.parametrize("advice", ["taken", "refused", "unknown"])
def test_the_file_is_the_same(monkeypatch, tmp_path, advice):
    source, calls, advise = clip(tmp_path / "in.mp4"), [], os.posix_fadvise
    enhance(source, tmp_path / "at once.mp4", *SAME)

    def watched(*given):
        calls.append(given)
        if advice == "refused":
            raise OSError(errno.ESPIPE, "Illegal seek")
        advise(*given)

    monkeypatch.setattr(muxer, "WriteBehind", functools.partial(WriteBehind, every=100))
    monkeypatch.setattr(os, "posix_fadvise", watched)
    if advice == "unknown":
        monkeypatch.delattr(os, "posix_fadvise")
    enhance(source, tmp_path / "behind.mp4", *SAME)
    assert bool(calls) == (advice != "unknown")
    assert (tmp_path / "behind.mp4").read_bytes() == (tmp_path / "at once.mp4").read_bytes()
