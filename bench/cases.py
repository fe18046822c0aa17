"""Every operation on other sizes, colours, batches and content. No ratio should be below 1."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np

import gpuhist
from gpuhist.core.arrays import Array

from .content import UHD, Content
from .peers import WORKS, Work, checked, on_luma
from .timing import race, table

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
    theirs = checked(work, frames if frames.ndim == 2 else frames[..., 1].copy())
    if frames.ndim == 3:
        theirs = on_luma(work.theirs, frames) if work.color == "luma" else work.theirs(frames)
    work.ours(frames)
    ours, peer = race(lambda: work.ours(frames), lambda: theirs(frames), seconds=0.6, rounds=3)
    return peer.median / ours.median


def _batch_ratio(work: Work, frames: Array) -> float:
    """The peer goes frame by frame with its own threads, or with one thread a core; the faster counts.

    Like ours, its results end in a new array. Slow peers do a part of the batch, and their time is scaled.
    """
    threads = gpuhist.backend_info().threads
    calls, result = [checked(work, frames[0]) for _ in range(threads)], np.asarray(work.ours(frames[0]))
    part = (
        frames[: len(frames) // 16]
        if (work.floor > 3 and work.peer == "libvips") or work.name == "median, 8-bit, 15"
        else frames
    )

    def share(index: int, step: int, out: Array) -> None:
        for frame, target in zip(part[index::step], out[index::step], strict=True):
            target[...] = calls[index](frame)

    def room() -> Array:
        return np.empty((len(part), *result.shape), result.dtype)

    def pooled() -> None:
        cv2.setNumThreads(1)
        list(pool.map(share, range(threads), [threads] * threads, [room()] * threads))
        cv2.setNumThreads(threads)

    # Untimed, this also pays for the first use of so much memory, which is slow on a virtual machine.
    if not np.allclose(np.asarray(work.ours(frames)).take(0, axis=result.ndim - 2), result, atol=1):
        raise SystemExit(f"{work.name}: a frame in a batch differs from that frame alone")
    with ThreadPoolExecutor(threads) as pool:
        ours, *peers = race(lambda: work.ours(frames), lambda: share(0, 1, room()), pooled, seconds=0.6, rounds=3)
    return min(peer.median for peer in peers) * len(frames) / len(part) / ours.median
