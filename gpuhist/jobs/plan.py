"""From the inputs and output of a command to a list of tasks, none of which overwrites an input or another's output."""

import collections
import itertools
import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..io.formats import (
    ANIMATIONS,
    READ_ONLY,
    READ_ONLY_STILLS,
    STILLS,
    VIDEOS,
    check_output_name,
    is_video_name,
    natural,
    still_format,
)
from ..io.names import Numbering, fixed_folder, has_frame, has_stem, with_stem
from ..io.places import PIPE, Place, is_stream, is_url
from ..io.safe import check_no_input, identity
from .inputs import Found, find, format_or_none, in_sequence
from .settings import Settings

#: Two tasks' names clash if a frame of a lower number than this would give one of them the other's.
_MOST_FRAMES = 10**6


class Task(NamedTuple):
    #: One file, or the stills of one video.
    sources: tuple[Place, ...]
    destination: Path
    #: Why it cannot be done, if that is known already.
    fault: str | None = None
    #: The names of its stills, if the output has `{frame}`.
    numbering: Numbering | None = None

    @property
    def still(self) -> Path:
        """The source of a task that takes one still."""
        assert isinstance(self.sources[0], Path)
        return self.sources[0]

    def is_still_to_still(self) -> bool:
        """This reads the source's first bytes."""
        return not (self.numbering or is_video_name(self.destination)) and still_format(self.sources[0]) is not None

    def is_video_to_file(self) -> bool:
        return self.destination.suffix.lower() in VIDEOS

    def input_bytes(self) -> int | None:
        """None for a stream, and for a file that is not there."""
        files = [place for place in self.sources if isinstance(place, Path) and not is_stream(place)]
        return _size_of(files) if files else None

    def output_bytes(self) -> int | None:
        if self.numbered:
            return _size_of((self.numbering or Numbering.after(self.destination)).existing())
        return None if self.destination == PIPE else _size_of([self.destination])

    @property
    def name(self) -> str:
        first, *others = self.sources
        return f"{first} and {len(others)} more" if others else str(first)

    @property
    def numbered(self) -> bool:
        """Whether a video goes to numbered stills."""
        is_still = self.destination.suffix.lower() in STILLS.keys() - ANIMATIONS
        return self.numbering is not None or (is_video_name(self.sources[0]) and is_still)

    @property
    def last_output(self) -> Path | None:
        """The file that is written last. None for a pipe, and where only the video can tell which stills it has."""
        if self.destination == PIPE or self.numbering:
            return None
        return Numbering.after(self.destination).name(1) if self.numbered else self.destination

    def is_done(self) -> bool:
        return self.last_output is not None and self.last_output.is_file()


def _size_of(files: Sequence[Path]) -> int | None:
    try:
        return sum(file.stat().st_size for file in files)
    except OSError:
        return None


class Run(NamedTuple):
    """Tasks that one worker does in order: a task alone, or the stills of a sequence."""

    tasks: tuple[Task, ...]
    #: The places of those that are to be written. The others are only read, so that a resumed run gives the same.
    wanted: tuple[int, ...]

    @property
    def wanted_tasks(self) -> list[Task]:
        return [self.tasks[place] for place in self.wanted]


def runs_of(tasks: Sequence[Task], wanted: Collection[Task], in_order: bool) -> list[Run]:
    """With `in_order`, the stills that come from one folder are one sequence."""
    groups: dict[object, list[Task]] = {}
    for task in (task for task in tasks if not task.fault):
        is_still = not (task.numbering or is_video_name(task.sources[0]) or is_video_name(task.destination))
        groups.setdefault(os.path.abspath(task.still.parent) if in_order and is_still else task, []).append(task)
    ordered = list(groups.values())
    for group in (group for group in ordered if len(group) > 1):
        by_still = {task.still: task for task in group}
        group[:] = [by_still[path] for path in in_sequence(by_still, lambda path: natural(Path(path.name)))]
    runs = (Run(tuple(group), tuple(i for i, task in enumerate(group) if task in wanted)) for group in ordered)
    return [run for run in runs if run.wanted]


class TaskList(NamedTuple):
    tasks: list[Task]
    #: How many files of each suffix were passed over.
    passed_over: dict[str, int]


def plan(
    inputs: Sequence[str], output: str, settings: Settings, report: Path | None = None, formats: Sequence[str] = ()
) -> TaskList:
    """`formats` are suffixes for outputs in a folder. Raises ValueError for wrong usage."""
    check_output(output)
    target, has_fields = Path(output), has_stem(output) or has_frame(output)
    to_folder = target != PIPE and (target.is_dir() or output.endswith(("/", os.sep)) or not target.suffix)
    one_file = len(inputs) == 1 and (
        inputs[0] == "-" or is_url(inputs[0]) or (os.path.exists(inputs[0]) and not os.path.isdir(inputs[0]))
    )
    to_folder |= not one_file and target != PIPE and target.suffix.lower() not in STILLS | VIDEOS
    suffixes = _suffixes_of(formats)
    if suffixes and (has_fields or not to_folder) and suffixes != [target.suffix.lower()]:
        raise ValueError(f"--format is for outputs in a folder, and {output} names its own; drop one of the two")
    skipped = fixed_folder(output) if has_fields else target if to_folder else None
    seen = [each for name in inputs for each in find(name, skipped, settings.read.allow_urls)]
    taken = {_key(each.place): each for each in seen if each.is_taken}
    if has_frame(output) and any(is_video_name(each.place) for each in taken.values()):  # a clip's thumbnail, say
        taken = {
            key: each
            for key, each in taken.items()
            if is_video_name(each.place) or each.fault or str(each.place) in inputs
        }
    others = {_key(each.place) for each in seen} - taken.keys() - {report and os.path.abspath(report)}
    found, passed_over = list(taken.values()), collections.Counter(Path(str(path)).suffix.lower() for path in others)
    if has_stem(output):
        tasks = [task_for([each.place], output)._replace(fault=each.fault) for each in found]
    elif to_folder and not has_fields:
        if target.exists() and not target.is_dir():
            raise ValueError(f"{target} is a file, but a folder is needed; name another output")
        if any(each.place == PIPE for each in found):
            raise ValueError("a pipe has no name to mirror in a folder; name an output file")
        outputs = _outputs(found, suffixes)
        tasks = [Task((each.place,), target / to, each.fault) for each, to in zip(found, outputs, strict=True)]
    else:
        tasks = [_one_task(found, output)]
    check_clashes(tasks, settings, report)
    return TaskList(tasks, dict(sorted(passed_over.items())))


def _key(place: Place) -> object:
    return os.path.abspath(place) if isinstance(place, Path) else place


def check_output(output: str) -> None:
    if is_url(output):
        raise ValueError("the output is a URL, and only files and pipes are written; pipe Y4M to ffmpeg with -o -")
    if has_frame(output) and Path(output).suffix.lower() in VIDEOS:
        raise ValueError(f"{output} has {{frame}}, which numbers stills; end it in a suffix such as .png")


def task_for(sources: Sequence[Place], output: str) -> Task:
    """With the fields of the output's name filled in."""
    stem = "stdin" if sources[0] == PIPE else sources[0].stem if sources[0].stem.strip(".") else "video"
    check_output_name(destination := with_stem(output, stem))
    return Task(tuple(sources), destination, None, Numbering.of(output, stem) if has_frame(output) else None)


def _one_task(found: Sequence[Found], output: str) -> Task:
    check_output_name(Path(output))
    places = [each.place for each in found]
    if len(places) > 1:
        if not (is_video_name(Path(output)) or has_frame(output)) or any(map(is_video_name, places)):
            first, second = sorted(places, key=lambda place: natural(Path(str(place))))[:2]
            cure = "put {stem} in its name" if has_frame(output) else "name a folder as the output"
            raise ValueError(f"{first} and {second} would both be written to {output}; {cure}")
        places = list(in_sequence(place for place in places if isinstance(place, Path)))
    faulty = next((each for each in found if each.fault), None)
    return Task((faulty.place,), Path(output), faulty.fault) if faulty else task_for(places, output)


def _suffixes_of(formats: Sequence[str]) -> list[str]:
    suffixes = list(dict.fromkeys(f".{each.lower().removeprefix('.')}" for each in formats))
    for suffix in suffixes:
        if suffix not in STILLS | VIDEOS:
            raise ValueError(
                f"--format is {suffix[1:]!r}, which is not written; use one of {' '.join(STILLS | VIDEOS)}"
            )
        check_output_name(Path(f"output{suffix}"))
    if len({suffix in VIDEOS for suffix in suffixes}) < len(suffixes):
        raise ValueError("--format names two formats of one kind; give one for stills, and one for video")
    return suffixes


def _outputs(found: Sequence[Found], suffixes: Sequence[str]) -> Iterator[Path]:
    """Each input's place under the output folder. A format that is only read gives way to one that is written.

    A suffix that is asked for goes to the inputs of its own kind, still or video; or to all, if there are none.
    """
    stems = collections.Counter(os.path.splitext(each.relative)[0] for each in found)
    asked = {suffix in VIDEOS: suffix for suffix in suffixes}
    if len(asked) == 1 and not any(is_video_name(each.place) in asked for each in found):
        asked = dict.fromkeys((False, True), suffixes[0])
    for each in found:
        path, suffix = each.relative, each.relative.suffix.lower()
        if new := asked.get(is_video_name(each.place)):
            yield (
                path.with_suffix(new)
                if suffix in (*STILLS, *VIDEOS, *READ_ONLY, *READ_ONLY_STILLS)
                else Path(f"{path}{new}")
            )
        elif suffix in READ_ONLY:
            yield path.with_suffix(".mkv")
        elif suffix in READ_ONLY_STILLS and stems[os.path.splitext(path)[0]] == 1:
            yield path.with_suffix(".tif")
        elif suffix in READ_ONLY_STILLS or (suffix not in STILLS | VIDEOS and format_or_none(each.place)):
            yield Path(f"{path}.tif")
        else:
            yield path


def check_clashes(tasks: Sequence[Task], settings: Settings, report: Path | None = None) -> None:
    tasks = [task for task in tasks if not task.fault]
    read = set(map(identity, settings.files_read([place for task in tasks for place in task.sources])))
    outputs = [(task.destination, task.name) for task in tasks if task.destination != PIPE]
    writers: dict[object, str] = {}
    for path, name in outputs + ([(report, "the report")] if report else []):
        check_no_input(path, read)
        if (key := identity(path)) in writers:
            raise _shared(writers[key], name, path)
        writers[key] = name
    #: Only names that differ in nothing but digits could be the same for some two frames.
    alike: dict[str, list[tuple[str, Numbering]]] = {}
    for name, numbering in ((task.name, task.numbering) for task in tasks if task.numbering):
        for path in numbering.existing():
            check_no_input(path, read)
        alike.setdefault(re.sub("[0-9 ]", "", "".join(numbering.pieces)), []).append((name, numbering))
    for group in alike.values():
        group.sort(key=lambda each: each[1].pieces)
        for (name, numbering), (other, others) in itertools.pairwise(group):
            if 0 <= (numbering.number_of(path := others.name(1)) or -1) < _MOST_FRAMES:
                raise _shared(name, other, path)


def _shared(first: str, second: str, path: Path) -> ValueError:
    return ValueError(f"{first} and {second} would both be written to {path}; enhance them in separate runs")
