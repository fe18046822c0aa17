"""Every operation in the register, on every type and layout, against its fastest peer.

The rule: at least 1.5 times as fast as the peer, or within twice the time of copying the input and the output.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np
from skimage.filters import rank
from skimage.morphology import disk

from gpuhist.backends import get_backend
from gpuhist.base.arrays import Array
from gpuhist.ops.registry import OPERATIONS

from . import peers
from .content import Content
from .peers import Peer, levels_of, white_of
from .timing import race, table

TYPES = ("uint8", "uint16", "float32")
#: The layout, and whether to work by channels where the default is another colour mode.
COLUMNS = {
    "grey": ("grey", False),
    "HWC": ("HWC", False),
    "CHW": ("CHW", False),
    "HWC by channels": ("HWC", True),
    "CHW by channels": ("CHW", True),
}
LEAST_RATIO, MOST_COPIES = 1.5, 2


class Rival(NamedTuple):
    peer: Peer
    types: Sequence[str] = TYPES
    #: Whether it takes the channels of (H, W, 3) where they lie.
    interleaved: bool = False
    #: The mean difference from our result that its method explains, in levels of 255. None if it makes another picture.
    slack: float | None = 0.6


class Case(NamedTuple):
    operation: str
    #: Our arguments, given a frame.
    arguments: Callable[[Array], Sequence[Any]]
    rivals: Sequence[Rival]
    label: str = ""
    #: Where it is not the rule: the least ratio for each type, or for a type and a column.
    floors: dict[str, float] = {}  # noqa: RUF012
    keywords: dict[str, Any] = {}  # noqa: RUF012

    @property
    def types(self) -> list[str]:
        return [name for name in TYPES if any(name in rival.types for rival in self.rivals)]


def _plain(*arguments: Any) -> Callable[[Array], Sequence[Any]]:
    return lambda frame: arguments


def _on_scale(*shares: float) -> Callable[[Array], Sequence[Any]]:
    return lambda frame: [share * white_of(frame) for share in shares]


def _curve(curve: Callable[[Array], Array], types: Sequence[str] = TYPES) -> Rival:
    return Rival(peers.by_curve(curve), types, interleaved=True)


def _log(shares: Array) -> Array:
    return np.log1p(shares * (len(shares) - 1)) / np.log(len(shares))


def _reference(frame: Array) -> Array:
    return (frame * 0.7).astype(frame.dtype)


def _rising(running: Array) -> Array:
    return peers.nearest_levels(running, _triangle(len(running)))


@functools.cache
def _triangle(levels: int) -> Array:
    return np.arange(levels).cumsum() / np.arange(levels).sum()


_BYTES, _INTEGERS, _FLOATS = TYPES[:1], TYPES[:2], TYPES[2:]
_LOW, _HIGH = 0.21, 0.71
_DISK = {"footprint": "disk"}
CASES = [
    Case(
        "equalize",
        _plain(),
        [
            Rival(peers.through_bytes(peers.into(cv2.equalizeHist)), _BYTES + _FLOATS, slack=2),
            Rival(peers.by_histogram(lambda running: running), interleaved=True),
        ],
        floors={"float32": 1},
    ),
    Case("specify", lambda x: [np.arange(levels_of(x))], [Rival(peers.by_histogram(_rising), interleaved=True)]),
    Case(
        "match",
        lambda frame: [_reference(frame)],
        [Rival(peers.by_histogram(peers.nearest_levels, _reference), interleaved=True)],
    ),
    Case(
        "stretch",
        _plain(),
        [
            Rival(peers.by_histogram(peers.between_percentiles), interleaved=True),
            Rival(peers.linear_between_percentiles),
        ],
    ),
    Case(
        "stretch",
        lambda frame: [_on_scale(_LOW, _HIGH)(frame)],
        [_curve(lambda f: (f - _LOW) / (_HIGH - _LOW)), Rival(peers.linear(_LOW, _HIGH), interleaved=True)],
        "in_range",
    ),
    Case(
        "gamma",
        _plain(0.45),
        [_curve(lambda f: f**0.45), Rival(peers.into(lambda x, out: cv2.pow(x, 0.45, out)), _FLOATS, True)],
    ),
    Case("log", _plain(), [_curve(_log, _INTEGERS), Rival(peers.into(peers.float_log), _FLOATS, True)]),
    Case(
        "piecewise",
        lambda frame: [[_on_scale(0.3, 0.1)(frame), _on_scale(0.7, 0.9)(frame)]],
        [_curve(lambda f: np.interp(f, (0, 0.3, 0.7, 1), (0, 0.1, 0.9, 1)))],
    ),
    Case(
        "window",
        _on_scale(_LOW, _HIGH),
        [
            _curve(lambda f: (f - _LOW) / (_HIGH - _LOW) * (f < _HIGH)),
            Rival(peers.float_window(_LOW, _HIGH), _FLOATS, True),
        ],
    ),
    Case(
        "level_slice",
        _on_scale(_LOW, _HIGH),
        [_curve(lambda f: (f >= _LOW) * (f < _HIGH) * 1.0), Rival(peers.sliced(_LOW, _HIGH), interleaved=True)],
    ),
    Case(
        "bit_planes",
        _plain((6, 7)),
        [Rival(peers.into(lambda x, out: np.bitwise_and(x, 192, out)), _INTEGERS, interleaved=True)],
    ),
    Case(
        "apply_lut",
        lambda frame: [
            (np.linspace(0, 1, levels_of(frame)) ** 0.8 * (levels_of(frame) - 1)).astype(f"u{min(frame.itemsize, 2)}")
        ],
        [_curve(lambda f: f**0.8)],
    ),
    Case("pseudocolor", _plain(), [Rival(peers.through_bytes(peers.color_map, back=False))]),
    Case("histogram", _plain(), [Rival(peers.histogram, interleaved=True)]),
    Case("moment", _plain(2), [Rival(peers.variance, interleaved=True)]),
    Case("contrast", _plain(), [Rival(peers.contrast)]),
    Case("clahe", _plain(), [Rival(peers.through_bytes(peers.clahe), slack=1)], floors={"uint8 CHW": 2.5}),
    Case(
        "local_equalize", _plain(15), [Rival(peers.through_bytes(peers.vips(lambda x: x.hist_local(15, 15))), slack=40)]
    ),
    Case("median", _plain(3, "nearest"), [Rival(peers.median(3), interleaved=True)], "3", {"uint8": 1}),
    Case("median", _plain(5, "nearest"), [Rival(peers.median(5), interleaved=True)], "5"),
    Case("clahe", _plain(), [Rival(peers.clahe, _INTEGERS, slack=0)], "opencv", keywords={"method": "opencv"}),
    Case("equalize", _plain("pillow"), [Rival(peers.into(cv2.equalizeHist), _BYTES, slack=5)], "pillow"),
    Case("sigmoid", _plain(), [_curve(lambda f: 1 / (1 + np.exp(5 - 10 * f)))]),
    Case("curve", _plain(np.sin), [_curve(np.sin)]),
    Case(
        "color_lut",
        _plain(peers.LOOK),
        [
            Rival(peers.pillow_lut, _BYTES, True, 1),
            Rival(peers.opencolorio_lut, interleaved=True),
            Rival(peers.ffmpeg_lut, interleaved=True, slack=1),
        ],
    ),
    Case("sharpen", _plain(), [Rival(peers.sharpen, interleaved=True)]),
    Case("histogram", _plain(False, 64), [Rival(peers.binned(64), interleaved=True)], "64 bins"),
    *(
        Case(
            "local_percentile",
            _plain(size, 0),
            [Rival(peers.erode(np.ones((size,) * 2)), interleaved=True)],
            f"0, {size}",
        )
        for size in (3, 15)
    ),
    Case("local_percentile", _plain(15, 0), [Rival(peers.erode(disk(7)), interleaved=True)], "0, disk", keywords=_DISK),
    Case(
        "local_percentile",
        _plain(7, 30, "nearest"),
        [Rival(peers.vips(lambda x: x.rank(7, 7, 14)), interleaved=True)],
        "30, 7",
    ),
    Case(
        "median",
        _plain(9),
        [Rival(peers.into(lambda x, out: rank.median(x, disk(4), out)), _BYTES)],
        "disk",
        keywords=_DISK,
    ),
    Case("local_mean", _plain(15), [Rival(peers.mean(15), interleaved=True)]),
    Case("local_stats", _plain(15), [Rival(peers.stats(15), interleaved=True)]),
    Case("local_enhance", _plain(), [Rival(peers.local_enhance)]),
    Case("local_enhance_mask", _plain(), [Rival(peers.dark_and_flat)]),
    Case("local_normalize", _plain(15), [Rival(peers.wallis(15), interleaved=True)]),
    Case("guided_filter", _plain(15, 0.01), [Rival(peers.guided(15, 0.01), interleaved=True)]),
    Case("homomorphic", _plain(0.5, 1.2, 10), [Rival(peers.homomorphic)]),
    # Nothing else does this work, so its peer is what its users would take instead.
    Case("auto_enhance", _plain(), [Rival(peers.through_bytes(peers.clahe), slack=None)]),
]
#: Operations whose result is not an image like the input.
_STATISTICS, _MAPS = ("histogram", "moment", "contrast"), ("pseudocolor", "local_enhance_mask")


class Cell(NamedTuple):
    """One call of ours, and the peers' calls that give the same."""

    name: str
    ours: Callable[[], Any]
    theirs: list[Callable[[], Any]]
    copy: Callable[[], Any]
    floor: float | None


def cells(case: Case, rgb: Array) -> Iterator[tuple[str, Cell]]:
    """Each column's calls on a frame, once the results agree."""
    function = OPERATIONS[case.operation]
    parameters = vars(function)["__signature__"].parameters
    default = (
        parameters["color"].default if "color" in parameters else "luma" if case.operation in _MAPS else "channels"
    )
    for column, (layout, by_channels) in COLUMNS.items():
        if by_channels and (default == "channels" or "color" not in parameters):
            continue
        if case.operation == "color_lut" and layout != "HWC":  # the peers take no other
            continue
        frame = _laid_out(rgb, layout)
        options = case.keywords | ({"channel_axis": 0} if layout == "CHW" else {})
        options |= {"color": "channels"} if by_channels else {}
        ours = functools.partial(function, frame, *case.arguments(frame), **options)
        name, on_luma = (
            f"{case.operation} {rgb.dtype} {column}",
            layout != "grey" and default != "channels" and not by_channels,
        )
        result, theirs = ours(), []
        for rival in (rival for rival in case.rivals if rgb.dtype.name in rival.types):
            for peer, given in _ways(case, rival, frame, rgb, layout, on_luma):
                theirs.append(functools.partial(peer(given), given))
                _check(name, case, rival, result, theirs[-1](), frame, rgb if on_luma else None)
        arrays = [frame, *(result if isinstance(result, tuple) else [np.asarray(result)])]
        pairs = [(np.empty_like(array), array) for array in arrays]
        floor = case.floors.get(f"{rgb.dtype} {column}", case.floors.get(rgb.dtype.name))
        yield column, Cell(name, ours, theirs, lambda pairs=pairs: [np.copyto(*pair) for pair in pairs], floor)


def _laid_out(rgb: Array, layout: str) -> Array:
    if layout == "grey":
        return cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)
    return np.ascontiguousarray(np.moveaxis(rgb, 2, 0)) if layout == "CHW" else rgb


def _ways(case: Case, rival: Rival, frame: Array, rgb: Array, layout: str, on_luma: bool) -> list[tuple[Peer, Array]]:
    """For luma a peer always gets (H, W, 3), which is its own layout, and pays for no transpose."""
    if on_luma:
        return [(peers.on_luma(rival.peer, back=case.operation not in _MAPS), rgb)]
    if layout == "HWC" and not rival.interleaved:
        if case.operation in _STATISTICS:
            planes = _laid_out(rgb, "CHW")
            call, parts = peers.on_planes(rival.peer)(planes), list(planes)
            return [(lambda like: lambda given: call(cv2.split(given, parts)), frame)]
        return [(peers.on_split_channels(rival.peer), frame)]
    return [(peers.on_planes(rival.peer) if layout == "CHW" else rival.peer, frame)]


def _check(name: str, case: Case, rival: Rival, ours: Any, theirs: Any, frame: Array, rgb: Array | None) -> None:
    """Every sample is compared. With `rgb`, the peer worked on the luma of that."""
    if rival.slack is None:
        return
    ours, theirs, unit = np.asarray(ours), np.asarray(theirs), white_of(frame) / 255
    if case.operation in _STATISTICS:
        ours, theirs = (
            each.reshape(-1, ours.shape[-1] if case.operation == "histogram" else 1) for each in (ours, theirs)
        )
        gaps = np.abs(ours.cumsum(axis=1) - theirs.cumsum(axis=1)) / ours.sum(axis=1, keepdims=True) * 255 * 100
    elif case.operation in _MAPS:
        theirs = theirs[..., ::-1] if case.operation == "pseudocolor" else theirs
        gaps = np.abs(ours.reshape(theirs.shape) * (255.0 if ours.dtype == bool else 1.0) - theirs)
    elif case.operation == "local_stats":
        theirs = theirs.swapaxes(0, 1) if theirs.shape != ours.shape else theirs
        gaps = np.abs(ours[0] - theirs[0]) / unit + np.abs(ours[1] - theirs[1]) / unit**2
    elif rgb is None:
        gaps = np.abs(ours.astype(np.float32) - theirs) / unit
    else:
        # Where a colour would leave the scale, the peer clips it and we keep its hue. There, only the luma is the same.
        ours = np.ascontiguousarray(ours if ours.shape == rgb.shape else np.moveaxis(ours, 0, 2))
        if rival.slack == 0:  # its own weights for luma are coarser than ours. A colour that was clipped may round off.
            luma, new = get_backend("numpy").luma(np.stack([rgb, ours]), False)
            is_clipped = ((ours == 0) | (ours == white_of(rgb))).any(axis=2)
            gaps = (np.abs(new.astype(np.float32) - rival.peer(luma)(luma)) - is_clipped).clip(0) / unit
        else:
            luma, inside = _laid_out(rgb, "grey"), ((theirs > 0) & (theirs < white_of(rgb))).all(axis=2)
            luma_gaps = np.abs(_laid_out(ours, "grey").astype(np.float32) - rival.peer(luma)(luma))
            gaps = np.where(inside, np.abs(ours.astype(np.float32) - theirs).mean(axis=2), luma_gaps) / unit
    rounding = 0.5 * (rgb is not None and rgb.itemsize == 1 and rival.slack > 0)  # the peer rounds its chroma to 8 bits
    if not gaps.mean() <= rival.slack + rounding:
        raise SystemExit(f"{name}: gpuhist and its peer differ by {gaps.mean():.2f} levels on average")


def frames_of(content: Content, size: tuple[int, int] | None = None) -> dict[str, Array]:
    deep = content.frame(*[size] * bool(size), levels=65536, color=True)
    return {"uint8": np.rint(deep / 257).astype(np.uint8), "uint16": deep, "float32": deep / np.float32(65535)}


def run(content: Content, only: str) -> None:
    """A cell is the peer's time over ours, then our time in copies. A mark shows that it misses the rule."""
    row, frames, found = table("1080p: ratio (copies)", "Operation", "Type", *COLUMNS), frames_of(content), []
    by_name = {name: [case for case in CASES if case.operation == name] for name in OPERATIONS}
    if missing := [name for name, cases in by_name.items() if not cases]:
        raise SystemExit(f"bench/matrix.py has no case for {', '.join(missing)}")
    for case in itertools.chain(*by_name.values()):
        for dtype in (
            dtype
            for dtype in case.types
            if any(
                one in f"{case.operation} {dtype}" or one == f"{case.operation} {case.label}" for one in only.split(",")
            )
        ):
            shown = dict.fromkeys(COLUMNS, "")
            for column, cell in cells(case, frames[dtype]):
                ours, copy, *theirs = (
                    time.median for time in race(cell.ours, cell.copy, *cell.theirs, seconds=0.6, rounds=6)
                )
                ratio, copies = min(theirs) / ours, ours / copy
                met = ratio >= cell.floor if cell.floor is not None else ratio >= LEAST_RATIO or copies <= MOST_COPIES
                found.append((ratio, met, ratio * copies < 3))
                shown[column] = f"{ratio:.1f} ({copies:.1f}){'' if met else ' MISSED'}"
            row(f"{case.operation} {case.label}".strip(), dtype, *shown.values())
    if not only or "lab" in only:
        rgb = frames["uint8"]
        ours = functools.partial(OPERATIONS["clahe"], rgb, method="opencv", color="lab")
        mine, theirs = (time.median for time in race(ours, functools.partial(peers.clahe_on_lab(rgb), rgb)))
        found.append((theirs / mine, theirs / mine >= LEAST_RATIO, False))
        row("clahe lab", "uint8", "", f"{theirs / mine:.1f}{'' if found[-1][1] else ' MISSED'}", "", "", "")
    ratios, met, bound = np.array(found).T
    print(f"\n{met.sum():.0f} of {len(met)} cells meet the rule, and {(ratios >= 3).sum()} reach 3.", end=" ")
    print(f"In {bound.sum():.0f}, to reach 3 would be to beat a copy.", end=" ")
    print("Ratios: least {:.1f}, median {:.1f}, most {:.0f}.".format(*np.percentile(ratios, (0, 50, 100))))
