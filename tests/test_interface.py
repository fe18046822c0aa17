"""What programs may rely on. A line may be added to interface.txt, but none may change or go."""

import dataclasses
import inspect
from pathlib import Path

import typer.main

import gpuhist
from gpuhist.cli import app
from gpuhist.steps import find_step, step_names


def parameters(name, function):
    """One line a parameter, so that a new keyword changes no old line."""
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = (
            f"{place}:"
            if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
            else "**" * (each.kind is each.VAR_KEYWORD)
        )
        yield f"{name}({where}{each.name}{'' if each.default is each.empty else f'={each.default!r}'})"


def interface():
    for name in gpuhist.__all__:
        member = getattr(gpuhist, name)
        if not inspect.isclass(member) or name in ("Pipeline", "Step", "ColorLut"):
            yield from parameters(name, member)
        else:
            fields = (
                [field.name for field in dataclasses.fields(member)]
                if dataclasses.is_dataclass(member)
                else getattr(member, "_fields", [])
            )
            yield from [name, *(f"{name}.{field}" for field in fields)]
    for name in gpuhist.testing.__all__:
        member = getattr(gpuhist.testing, name)
        if inspect.isclass(member):
            names = {*dir(member), *inspect.get_annotations(member)}
            yield from (f"testing.{name}.{each}" for each in names if each[0] != "_")
        else:
            yield from parameters(f"testing.{name}", member)
    pipeline = gpuhist.Pipeline("log")
    for owner in (pipeline, pipeline.steps[0]):
        yield from (f"{type(owner).__name__}.{name}" for name in dir(owner) if name[0] != "_")
    yield from parameters("Pipeline.__call__", pipeline.__call__)
    yield from (f"step {name}:{option}" for name in step_names() for option in ["", *find_step(name).options])
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        yield from (
            " ".join(filter(None, ["gpuhist", name, flag])) for parameter in command.params for flag in parameter.opts
        )


def test_the_interface_is_as_pinned():
    assert set(interface()) == set(Path(__file__).with_name("interface.txt").read_text().splitlines())
