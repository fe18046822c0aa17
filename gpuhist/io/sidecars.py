"""The files beside a picture that place it on a map."""

from collections.abc import Iterator
from pathlib import Path

from .safe import whole_or_nothing


def _names(path: Path) -> Iterator[Path]:
    """In the same order for any picture: a world file under its three spellings, and the projection."""
    suffix = path.suffix
    yield from map(path.with_suffix, (f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld", ".prj")) if suffix else ()


def copy_sidecars(source: Path, destination: Path, overwrite: bool) -> list[str]:
    """It returns notes on those that were not copied."""
    notes = []
    for old, new in zip(_names(source), _names(destination), strict=False):
        old = next((each for each in (old, old.with_suffix(old.suffix.upper())) if each.is_file()), old)
        if not old.is_file() or (new.is_file() and new.read_bytes() == old.read_bytes()):
            continue
        try:
            with whole_or_nothing(new, overwrite) as scratch:
                scratch.write_bytes(old.read_bytes())
        except (OSError, ValueError) as error:
            notes.append(f"{old.name}, which places it on a map, was not copied: {error}")
    if (described := source.with_name(f"{source.name}.aux.xml")).is_file():
        notes.append(
            f"{described.name} was not copied, as it describes the old values; any georeferencing in it is lost"
        )
    return notes
