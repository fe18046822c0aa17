"""Every operation on other sizes, colours, batches and content. No ratio should be below 1."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np

import gpuhist
from gpuhist.base.arrays import Array

from .content import UHD, Content
from .timing import race, table
from .works import WORKS, Work, checked

CASES: dict[str, Callable[[Content, int], Array]] = {
    "flat": lambda content, levels: content.frame(levels=levels, kind="flat"),
    "noisy": lambda content, levels: content.frame(levels=levels, kind="noisy"),
    "RGB": lambda content, levels: content.frame(levels=levels, color=True),
    "4K": lambda content, levels: content.frame(UHD, levels),
    "4K RGB": lambda content, levels: content.frame(UHD, levels, color=True),
    "64 x 1080p": lambda content, levels: content.batch(64, levels=levels),
    "1000 x 128²": lambda content, levels: content.batch(1000, (128, 128), levels),
}


def run(content: Content, only: str) -> None:
    row = table("The peer's time over ours", "Work", *CASES)
    for work in (work for work in WORKS if only in work.name):
        row(work.name, *(f"{_ratio(work, make(content, work.levels)):.1f}" for make in CASES.values()))


def _ratio(work: Work, frames: Array) -> float:
    if frames.ndim == 3 and frames.shape[2] > 3:
        return _batch_ratio(work, frames)
    theirs = checked(work, frames)
    ours, peer = race(lambda: work.ours(frames), lambda: theirs(frames), seconds=0.6, rounds=3)
    return peer.median / ours.median


def _batch_ratio(work: Work, frames: Array) -> float:
    """The peer goes frame by frame with its own threads, or with one thread a core; the faster counts.

    Both sides write into an array that is used again. Slow peers do a part of the batch, and their time is scaled.
    """
    threads, expected = gpuhist.backend_info().threads, work.ours(frames)
    calls, is_pair = [checked(work, frames[0]) for _ in range(threads)], isinstance(expected, tuple)
    out = tuple(map(np.zeros_like, expected)) if is_pair else np.zeros_like(expected)
    count = len(frames) // 16 if work.peer == "libvips" or work.name == "median, 8-bit, 15" else len(frames)

    def share(first: int, step: int) -> None:
        for index in range(first, count, step):
            calls[first](frames[index], [each[index] for each in out] if is_pair else out[index])

    def pooled() -> None:
        cv2.setNumThreads(1)
        list(pool.map(share, range(threads), [threads] * threads))
        cv2.setNumThreads(threads)

    if not np.allclose(np.take(expected, 0, axis=int(is_pair)), work.ours(frames[0]), atol=1):
        raise SystemExit(f"{work.name}: a frame in a batch differs from that frame alone")
    del expected
    work.ours(frames, out=out)  # untimed, this pays for the first use of the pages
    with ThreadPoolExecutor(threads) as pool:
        ours, *peers = race(lambda: work.ours(frames, out=out), lambda: share(0, 1), pooled, seconds=0.6, rounds=3)
    return min(peer.median for peer in peers) * len(frames) / count / ours.median
