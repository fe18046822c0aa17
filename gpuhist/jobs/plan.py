"""From the inputs and output of a command to a list of tasks, none of which overwrites an input or another's output."""

import collections
import glob
import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..base.forking import delaying_fork
from ..io.formats import (
    ANIMATIONS,
    PIPE,
    READ_ONLY,
    READ_ONLY_STILLS,
    STILLS,
    VIDEOS,
    check_output_name,
    is_video_name,
    missing_extra,
    natural,
    still_format,
)
from ..io.safe import identity


class Task(NamedTuple):
    #: One file, or the stills of one video.
    sources: tuple[Path, ...]
    destination: Path
    #: Why it cannot be done, if that is known already.
    fault: str | None = None

    @property
    def name(self) -> str:
        first, *others = self.sources
        return f"{first} and {len(others)} more" if others else str(first)

    @property
    def numbered(self) -> bool:
        """Whether a video goes to numbered stills."""
        return is_video_name(self.sources[0]) and self.destination.suffix.lower() in STILLS.keys() - ANIMATIONS


class Run(NamedTuple):
    """Tasks that one worker does in order: a task alone, or the stills of a sequence."""

    tasks: tuple[Task, ...]
    #: The places of those that are to be written. The others are only read, so that a resumed run gives the same.
    wanted: tuple[int, ...]

    @property
    def wanted_tasks(self) -> list[Task]:
        return [self.tasks[place] for place in self.wanted]


def runs_of(tasks: Sequence[Task], wanted: Collection[Task], in_order: bool) -> list[Run]:
    """With `in_order`, the stills that come from one folder are one sequence, in natural order."""
    groups: dict[object, list[Task]] = {}
    for task in (task for task in tasks if not task.fault):
        is_still = not is_video_name(task.sources[0]) and not is_video_name(task.destination)
        groups.setdefault(os.path.abspath(task.sources[0].parent) if in_order and is_still else task, []).append(task)
    ordered = (sorted(group, key=lambda task: natural(Path(task.sources[0].name))) for group in groups.values())
    runs = (Run(tuple(group), tuple(i for i, task in enumerate(group) if task in wanted)) for group in ordered)
    return [run for run in runs if run.wanted]


class _Found(NamedTuple):
    path: Path
    #: Its place under the output folder.
    relative: Path
    fault: str | None = None
    #: False for a file that a folder or pattern holds, but that is no input.
    is_taken: bool = True


class TaskList(NamedTuple):
    tasks: list[Task]
    #: How many files of each suffix were passed over.
    passed_over: dict[str, int]


def plan(inputs: Sequence[str], output: str, also_read: Sequence[Path] = (), report: Path | None = None) -> TaskList:
    """Raises ValueError for wrong usage."""
    target = Path(output)
    to_folder = target != PIPE and (target.is_dir() or output.endswith(("/", os.sep)) or not target.suffix)
    one_file = len(inputs) == 1 and (inputs[0] == "-" or (os.path.exists(inputs[0]) and not os.path.isdir(inputs[0])))
    to_folder |= not one_file and target != PIPE and target.suffix.lower() not in STILLS | VIDEOS
    seen = [each for name in inputs for each in _find(name, target if to_folder else None)]
    taken = {os.path.abspath(each.path): each for each in seen if each.is_taken}
    others = {os.path.abspath(each.path) for each in seen} - taken.keys() - {report and os.path.abspath(report)}
    found, passed_over = list(taken.values()), collections.Counter(Path(path).suffix.lower() for path in others)
    if to_folder:
        if target.exists() and not target.is_dir():
            raise ValueError(f"{target} is a file, but a folder is needed; name another output")
        if any(each.path == PIPE for each in found):
            raise ValueError("a pipe has no name to mirror in a folder; name an output file")
        tasks = [Task((each.path,), target / to, each.fault) for each, to in zip(found, _outputs(found), strict=True)]
    else:
        check_output_name(target)
        paths = tuple(sorted((each.path for each in found), key=natural))
        if len(paths) > 1 and (not is_video_name(target) or any(map(is_video_name, paths))):
            raise ValueError(
                f"{paths[0]} and {paths[1]} would both be written to {target}; name a folder as the output"
            )
        faulty = next((each for each in found if each.fault), None)
        tasks = [Task((faulty.path,), target, faulty.fault) if faulty else Task(paths, target)]
    _check_clashes(tasks, also_read, report)
    return TaskList(tasks, dict(sorted(passed_over.items())))


def stills_in(folder: Path) -> list[Path]:
    """The stills that lie directly in a folder, in natural order."""
    paths = [path for path in sorted(folder.iterdir(), key=natural) if path.is_file() and not path.name.startswith(".")]
    stills = [path for path in paths if not is_video_name(path) and _is_media(path)]
    if not stills:
        raise ValueError(f"{folder} holds no stills; pass a folder of them, or one video")
    return stills


def _outputs(found: Sequence[_Found]) -> Iterator[Path]:
    """Each input's place under the output folder. A format that is only read gives way to one that is written."""
    stems = collections.Counter(os.path.splitext(each.relative)[0] for each in found)
    for each in found:
        path, suffix = each.relative, each.relative.suffix.lower()
        if suffix in READ_ONLY:
            yield path.with_suffix(".mkv")
        elif suffix in READ_ONLY_STILLS and stems[os.path.splitext(path)[0]] == 1:
            yield path.with_suffix(".tif")
        elif suffix in READ_ONLY_STILLS or (suffix not in STILLS | VIDEOS and _format_of(each.path)):
            yield Path(f"{path}.tif")
        else:
            yield path


def _find(name: str, output: Path | None) -> list[_Found]:
    """A name that exists is never a pattern."""
    path = Path(name)
    if name != "-" and os.path.isdir(name):
        return _or_fault(list(_walk(path, path, output)), path, "the folder holds no images or video")
    if name == "-" or os.path.lexists(name):
        return [_Found(path, Path(path.name))]
    literal = next((parent for parent in path.parents if parent.is_dir()), Path())
    pattern = os.path.join(glob.escape(str(literal)), path.relative_to(literal))
    found = list[_Found]()
    for match in sorted(map(Path, glob.glob(pattern, recursive=True)), key=natural):
        if (
            output
            and output.resolve() != literal.resolve()
            and match.resolve().is_relative_to(output.resolve())
            and output.resolve().is_relative_to(literal.resolve())
        ):
            continue
        if match.is_dir():
            found += _walk(match, literal, output)
        elif not match.name.startswith("."):
            found.append(_Found(match, match.relative_to(literal), is_taken=_is_media(match)))
    fault = "only local files and pipes are read" if "://" in name else "no such file, and no image or video matches it"
    return _or_fault(found, path, fault)


def _or_fault(found: list[_Found], path: Path, fault: str) -> list[_Found]:
    return found if any(each.is_taken for each in found) else [*found, _Found(path, Path(path.name), fault)]


def _format_of(path: Path) -> str | None:
    try:
        return still_format(path) if path.is_file() else None
    except (OSError, ValueError):
        return None


def _is_media(path: Path) -> bool:
    """By its suffix. But DICOM often has none, and other programs use the suffixes of FITS and NumPy for other data."""
    suffix = path.suffix.lower()
    if suffix in (*STILLS, *VIDEOS, *READ_ONLY):
        return not missing_extra(STILLS.get(suffix))
    name = _format_of(path)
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


def _walk(folder: Path, root: Path, output: Path | None) -> Iterator[_Found]:
    """Hidden entries, links to folders and the output folder are skipped."""
    try:
        entries = sorted(folder.iterdir(), key=natural)
    except OSError as error:
        yield _Found(folder, folder.relative_to(root), error.strerror)
        return
    for path in entries:
        if not path.is_dir():
            if not path.name.startswith("."):
                yield _Found(path, path.relative_to(root), is_taken=_is_media(path))
        elif not (path.name.startswith(".") or path.is_symlink() or (output and identity(path) == identity(output))):
            yield from _walk(path, root, output)


def _check_clashes(tasks: list[Task], also_read: Sequence[Path], report: Path | None) -> None:
    read = {identity(path) for task in tasks if not task.fault for path in task.sources if path != PIPE} | set(
        map(identity, also_read)
    )
    outputs = [(task.destination, task.name) for task in tasks if not task.fault and task.destination != PIPE]
    writers: dict[object, str] = {}
    for path, name in outputs + ([(report, "the report")] if report else []):
        if (key := identity(path)) in read:
            raise ValueError(f"{path} is an input, and inputs are never overwritten; name another output")
        if key in writers:
            raise ValueError(
                f"{writers[key]} and {name} would both be written to {path}; enhance them in separate runs"
            )
        writers[key] = name
