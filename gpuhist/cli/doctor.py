"""`gpuhist doctor`."""

import json
import platform
import warnings
from importlib import metadata
from typing import Annotated, Any

import typer

from .. import __version__
from ..backends import BackendUnavailableError, get_backend
from ..backends.select import NAMES, backend_info, requested
from . import console
from .console import FAILED, USAGE, failing_with

_REQUIRED = ("numpy", "scipy", "numba", "llvmlite", "av", "pillow", "imagecodecs", "tifffile", "typer")
_OPTIONAL = ("cupy", "cupy-cuda12x", "cupy-cuda13x", "dask", "matplotlib")
_LABEL_WIDTH = 11
_PASSED = {"files": "video and stills come back right", "hardware": "a video comes back right"}


def doctor(
    as_json: console.Json = False,
    selftest: Annotated[
        bool,
        typer.Option("--selftest", help="Check each working backend against numpy, and read and write tiny files."),
    ] = False,
) -> None:
    """Say which backend runs and why, and list versions.

    \b
    Example:
      gpuhist doctor --selftest
    """
    with failing_with(USAGE):
        info, asked = backend_info(), requested()
    faults: dict[str, str | None] = {name: _fault(name) for name in NAMES[1:]}
    report: dict[str, Any] = {
        "format_version": 1,
        "backend": info.name if asked == "auto" else asked,
        "reason": info.reason if asked == "auto" else faults[asked] or "GPUHIST_BACKEND names it",
        "device": info.device,
        "threads": info.threads,
        "available": [name for name, fault in faults.items() if not fault],
        "versions": _versions(),
    }
    if selftest:
        report["selftest"] = _selftest([name for name in report["available"] if name != "numpy"])
        if info.device:
            from .selftest.files import selftest_hardware

            report["selftest"]["hardware"], report["hardware_notes"] = selftest_hardware()
    print(json.dumps(report, indent=2) if as_json else _text(report))
    if any(report.get("selftest", {}).values()) or faults.get(asked):
        raise typer.Exit(FAILED)


def _fault(name: str) -> str | None:
    try:
        get_backend(name)
    except BackendUnavailableError as error:
        return str(error)
    return None


def _versions() -> dict[str, str | None]:
    """None stands for a required package that is missing."""
    versions: dict[str, str | None] = {"gpuhist": __version__, "python": platform.python_version()}
    for name in _REQUIRED + _OPTIONAL:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            if name in _REQUIRED:
                versions[name] = None
    try:
        import av

        versions["ffmpeg"] = av.ffmpeg_version_info
    except Exception:
        versions["ffmpeg"] = None
    return versions


def _selftest(backends: list[str]) -> dict[str, list[str]]:
    from .selftest.files import selftest_files
    from .selftest.operations import selftest

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "gpuhist runs on")  # the report gives the reason already
        return {name: selftest(name) for name in backends} | {"files": selftest_files()}


def _text(report: dict[str, Any]) -> str:
    # No-break spaces keep each version on the line of its name.
    versions = [f"{name}\N{NO-BREAK SPACE}{version or 'missing'}" for name, version in report["versions"].items()]
    rows = [(key, report[key] or "none") for key in ("backend", "reason", "device", "threads")]
    rows += [("available", ", ".join(report["available"])), ("versions", ", ".join(versions))]
    for name, faults in report.get("selftest", {}).items():
        passed = _PASSED.get(name, "every operation agrees with numpy")
        rows += [("selftest", f"{name}: {'FAILED' if faults else passed}"), *(("", fault) for fault in faults)]
    rows += [("", note) for note in report.get("hardware_notes", ())]
    lines = [
        console.wrapped(str(text), first=label.ljust(_LABEL_WIDTH), rest=" " * _LABEL_WIDTH) for label, text in rows
    ]
    return "\n".join(lines).replace("\N{NO-BREAK SPACE}", " ")
