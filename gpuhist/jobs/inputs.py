"""Finding the files and streams that a caller's names stand for."""

import glob
import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

from ..base.forking import delaying_fork
from ..io.formats import (
    READ_ONLY,
    READ_ONLY_STILLS,
    STILLS,
    VIDEOS,
    is_namesake,
    is_video_name,
    missing_extra,
    natural,
    still_format,
)
from ..io.places import OpenFile, Place, Url, is_url, url_of
from ..io.safe import identity

#: A source, as a program gives it.
Source: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | IO[bytes]


class Found(NamedTuple):
    place: Place
    #: Its place under the output folder.
    relative: Path
    fault: str | None = None
    #: False for a file that a folder or pattern holds, but that is no input.
    is_taken: bool = True


def places_of(source: Any, allow_urls: bool) -> list[Place]:
    """One video, or the stills of one. A folder stands for the stills that lie directly in it."""
    if hasattr(source, "read"):
        return [OpenFile(source)]
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        files = (path for path in Path(source).iterdir() if path.is_file() and not path.name.startswith("."))
        if stills := in_sequence(path for path in files if not is_video_name(path) and _is_media(path)):
            return list(stills)
        raise ValueError(f"{source} holds no stills; pass a folder of them, or one video")
    names = names_of(source)
    if len(names) > 1 and any(map(is_url, names)):
        raise ValueError("source has a URL among several names; pass it alone, or pass only stills")
    return [url_of(name, allow_urls) if is_url(name) else Path(name) for name in names]


def names_of(source: Any) -> list[str]:
    names = list(source) if isinstance(source, Iterable) and not isinstance(source, str) else [source]
    if not all(isinstance(name, str | os.PathLike) for name in names):
        raise TypeError(f"source is a {type(source).__name__}; pass a path, a list of paths, or a file open for 'rb'")
    if not names:
        raise ValueError("source has 0 files; pass one, or several stills")
    return list(map(os.fspath, names))


def in_sequence(paths: Iterable[Path], key: Callable[[Path], Any] = natural) -> list[Path]:
    """Stills in natural order; or the slices of DICOM in their own."""
    ordered = sorted(paths, key=key)
    if missing_extra("dicom") or next(filter(None, map(format_or_none, ordered)), None) != "dicom":
        return ordered
    with delaying_fork():
        from ..io.stills.dicom import in_series_order

    return in_series_order(ordered)


def find(name: str, output: Path | None, allow_urls: bool) -> list[Found]:
    """A name that exists is never a pattern. What lies in the `output` folder is skipped."""
    if is_url(name):
        try:
            return [Found(url := url_of(name, allow_urls), Path(f"{url.stem}.mkv"))]
        except ValueError as error:
            return [Found(url := Url(name), Path(url.stem), str(error))]
    path = Path(name)
    if name != "-" and os.path.isdir(name):
        return _or_fault(list(_walk(path, path, output)), path, "the folder holds no images or video")
    if name == "-" or os.path.lexists(name):
        return [Found(path, Path(path.name))]
    literal = next((parent for parent in path.parents if parent.is_dir()), Path())
    pattern = os.path.join(glob.escape(str(literal)), path.relative_to(literal))
    found = list[Found]()
    for match in sorted(map(Path, glob.glob(pattern, recursive=True)), key=natural):
        if (
            output
            and output.resolve() != literal.resolve()
            and match.resolve().is_relative_to(output.resolve())
            and output.resolve().is_relative_to(literal.resolve())
        ):
            continue
        if os.path.isdir(match):
            found += _walk(match, literal, output)
        elif not match.name.startswith("."):
            found.append(Found(match, match.relative_to(literal), is_taken=_is_media(match)))
    return _or_fault(found, path, "no such file, and no image or video matches it")


def _or_fault(found: list[Found], path: Path, fault: str) -> list[Found]:
    return found if any(each.is_taken for each in found) else [*found, Found(path, Path(path.name), fault)]


def format_or_none(place: Place) -> str | None:
    try:
        return still_format(place) if isinstance(place, Path) and place.is_file() else None
    except (OSError, ValueError):
        return None


def _is_media(path: Path) -> bool:
    """Whether a file in a folder is an input. One that cannot be examined is, so that it fails in its own turn."""
    try:
        return stat.S_ISREG(path.stat().st_mode) and _seems_media(path)
    except Exception:
        return os.path.exists(path) and _has_known_suffix(path)


def _has_known_suffix(path: Path) -> bool:
    return path.suffix.lower() in (*STILLS, *VIDEOS, *READ_ONLY, *READ_ONLY_STILLS)


def _seems_media(path: Path) -> bool:
    """By its suffix. But DICOM often has none, and other programs use some suffixes for other data."""
    suffix = path.suffix.lower()
    if suffix in (*STILLS, *VIDEOS, *READ_ONLY):
        return not missing_extra(STILLS.get(suffix)) and not is_namesake(path)
    name = format_or_none(path)
    if name == "npy":
        with delaying_fork():
            from ..io.stills.npy import holds_pictures

        return holds_pictures(path)
    return (
        name is not None
        and name in ("dicom", READ_ONLY_STILLS.get(suffix))
        and not missing_extra(name)
        and path.name != "DICOMDIR"
    )


def _walk(folder: Path, root: Path, output: Path | None) -> Iterator[Found]:
    """Hidden entries, links to folders and the output folder are skipped."""
    try:
        entries = sorted(folder.iterdir(), key=natural)
    except OSError as error:
        yield Found(folder, folder.relative_to(root), error.strerror)
        return
    for path in entries:
        if not os.path.isdir(path):
            if not path.name.startswith("."):
                yield Found(path, path.relative_to(root), is_taken=_is_media(path))
        elif not (path.name.startswith(".") or path.is_symlink() or (output and identity(path) == identity(output))):
            yield from _walk(path, root, output)
