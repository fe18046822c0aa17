"""The `.cube` format, in Adobe's form and in Resolve's, which may have a 1-D shaper before the cube."""

import math
import re
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from .numbers import decoded

#: The most entries on an axis, for tables of one and of three dimensions. They are Adobe's.
MOST_POINTS = {1: 65536, 3: 256}
_KEYWORD = re.compile(r"LUT_([13])D_(SIZE|INPUT_RANGE)|DOMAIN_(MIN|MAX)")
#: Resolve's flags say how to decode and encode video around the table, which the stream's own tags tell here.
_IGNORED = ("LUT_IN_VIDEO_RANGE", "LUT_OUT_VIDEO_RANGE")


class Table(NamedTuple):
    #: Of shape (n, 3); or (n, n, n, 3), by red, green and blue.
    values: Array
    #: The inputs at the first and the last entries, of shape (2, 3).
    domain: Array


def _numbers(words: list[str], count: int, line: int) -> list[float]:
    if len(words) != count:
        raise ValueError(f"line {line} has {len(words)} values, but needs {count}")
    try:
        if math.isfinite(sum(numbers := list(map(float, words)))):
            return numbers
    except ValueError:
        pass
    advice = "write decimals with a point" if "," in "".join(words) else "each must be a finite number"
    raise ValueError(f"line {line} has {' '.join(words)[:60]!r}; {advice}")


def read_cube(data: bytes) -> tuple[str, list[Table]]:
    """The title, and the tables in the order in which they apply."""
    title, rows, last = "", list[list[float]](), 0
    sizes: dict[int, int] = {}
    domains: dict[int, Array] = {}  # by the table's dimensions; or under 0, for the first table
    for line, text in enumerate(decoded(data).splitlines(), 1):
        if not (words := text.partition("#")[0].strip("\ufeff\x1a\0").split()):
            continue
        if not words[0][0].isalpha() or words[0].lower() in ("nan", "inf"):
            if len(rows) == sum(size**axes for axes, size in sizes.items()):
                problem = (
                    f"lies past the {len(rows)} rows that its size gives"
                    if sizes
                    else "comes before any LUT_3D_SIZE or LUT_1D_SIZE"
                )
                raise ValueError(f"line {line} {problem}")
            rows.append(_numbers(words, 3, last := line))
        elif (key := words[0].upper()) == "TITLE":
            title = text.strip("\ufeff").strip()[5:].strip().removeprefix('"').rsplit('"', 1)[0]
        elif found := _KEYWORD.fullmatch(key):
            _take_keyword(found, words[1:], line, sizes, domains)
        elif key not in _IGNORED:
            raise ValueError(f"line {line} has {words[0][:30]!r}, which is no keyword of a .cube file")
    if not sizes:
        raise ValueError("it has no LUT_3D_SIZE or LUT_1D_SIZE, so it is no .cube file")
    if len(rows) < (wanted := sum(size**axes for axes, size in sizes.items())):
        raise ValueError(f"it has {len(rows)} rows, up to line {last}, but its size needs {wanted}")
    values, tables = np.array(rows), list[Table]()
    for axes, size in sorted(sizes.items()):
        own, values = values[: size**axes].reshape(*[size] * axes, 3), values[size**axes :]
        domain = domains.get(axes, _unit() if tables else domains.get(0, _unit()))
        tables.append(Table(own if axes == 1 else own.transpose(2, 1, 0, 3), domain))  # red runs fastest
    return title, tables


def _unit() -> Array:
    return np.array([[0.0] * 3, [1.0] * 3])


def _take_keyword(
    found: re.Match[str], words: list[str], line: int, sizes: dict[int, int], domains: dict[int, Array]
) -> None:
    axes = int(found[1] or 0)
    if found[3]:
        domains[0] = domains.get(0, _unit())
        domains[0][int(found[3] == "MAX")] = _numbers(words, 3, line)
    elif found[2] == "INPUT_RANGE":
        domains[axes] = np.array(_numbers(words, 2, line))[:, None].repeat(3, axis=1)
    elif axes in sizes:
        raise ValueError(f"line {line} gives {found[0]} a second time")
    elif (size := _numbers(words, 1, line)[0]).is_integer() and 2 <= size <= MOST_POINTS[axes]:
        sizes[axes] = int(size)
    else:
        raise ValueError(
            f"line {line} has a {found[0]} of {size:g}; it must be a whole number from 2 to {MOST_POINTS[axes]}"
        )


def cube_text(title: str, tables: list[Table]) -> str:
    printable = "".join(each if each.isprintable() else " " for each in title)
    lines = [f'TITLE "{printable}"'] * bool(title)
    for values, domain in tables:
        axes = values.ndim - 1
        lines.append(f"LUT_{axes}D_SIZE {len(values)}")
        if np.array_equal(domain, _unit()):
            continue
        if len(tables) == 1:
            lines += [
                f"DOMAIN_{end} {' '.join(map(repr, row))}"
                for end, row in zip(("MIN", "MAX"), domain.tolist(), strict=True)
            ]
        elif np.ptp(domain, axis=1).any():
            raise ValueError(
                "a .cube file with a shaper has one domain for all channels; give each table such a domain"
            )
        else:
            lines.append(f"LUT_{axes}D_INPUT_RANGE {domain[0, 0].item()!r} {domain[1, 0].item()!r}")
    for values, _ in tables:
        rows = values if values.ndim == 2 else values.transpose(2, 1, 0, 3).reshape(-1, 3)
        lines += [f"{red:.7f} {green:.7f} {blue:.7f}" for red, green, blue in rows.tolist()]
    return "\n".join([*lines, ""])
