"""`ColorLut`: a table of colours, as editors exchange them."""

import functools
import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array, as_array, to_host
from ..base.forking import delaying_fork


class ColorLut:
    """A table for `color_lut`: a curve for each channel, or a cube of colours. It never changes.

    Parameters
    ----------
    table : array of shape (n,), (n, 3) or (n, n, n, 3)
        The results, as fractions of the scale, for evenly spaced inputs. A cube's axes are red, green and blue.
    domain : (low, high), default (0, 1)
        The inputs at the first and the last entries: each one number, or one for each channel.
    shaper : ColorLut or None, default None
        For a cube: curves that come before it.
    title : str, default ""
        Its name in a file.
    """

    def __init__(self, table: Any, domain: Any = (0, 1), shaper: "ColorLut | None" = None, title: str = "") -> None:
        values = to_host(as_array(table, "table")).astype(np.float64)
        values = values[:, None].repeat(3, axis=1) if values.ndim == 1 else values
        size = len(values) if values.ndim else 0
        if not (
            (values.shape == (size, 3) and 2 <= size <= 65536)
            or (values.shape == (size, size, size, 3) and 2 <= size <= 256)
        ):
            raise ValueError(
                f"table has shape {np.shape(table)}; pass (n,) or (n, 3) up to 65536, or (n, n, n, 3) up to 256"
            )
        if not np.isfinite(values).all():
            raise ValueError("table holds NaN or an infinity; pass finite numbers")
        ends = np.array([np.broadcast_to(end, 3) for end in domain], np.float64)
        if len(ends) != 2 or not (np.isfinite(ends).all() and (ends[0] < ends[1]).all()):
            raise ValueError(f"the domain is {ends.tolist()}; it must rise from low to high in each channel")
        if shaper is not None and not (isinstance(shaper, ColorLut) and shaper.table.ndim == 2 < values.ndim):
            raise ValueError("shaper must be a ColorLut of curves, and table a cube")
        values.flags.writeable = ends.flags.writeable = False
        self._state = values, ends, shaper, str(title)
        #: What `color_lut` has made of it, for each kind of image.
        self._prepared: dict[Any, Any] = {}

    @property
    def table(self) -> Array:
        """Of shape (n, 3) or (n, n, n, 3)."""
        return self._state[0]

    @property
    def domain(self) -> Array:
        """Of shape (2, 3)."""
        return self._state[1]

    @property
    def shaper(self) -> "ColorLut | None":
        return self._state[2]

    @property
    def title(self) -> str:
        return self._state[3]

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "ColorLut":
        """Read a `.cube` file. A fault in it is a `ValueError` that names its line."""
        try:
            return _parsed(Path(path).expanduser().read_bytes())
        except ValueError as error:
            raise ValueError(f"lut {os.fspath(path)} cannot be used: {error}") from None

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a `.cube` file, with seven decimals."""
        with delaying_fork():
            from ..io.cube import Table, cube_text
            from ..io.safe import whole_or_nothing

        text = cube_text(self.title, [Table(each.table, each.domain) for each in (self.shaper, self) if each])
        with whole_or_nothing(Path(path).expanduser(), overwrite) as scratch:
            scratch.write_bytes(text.encode())

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ColorLut)
            and self._state[2:] == other._state[2:]
            and all(map(np.array_equal, self._state[:2], other._state[:2]))
        )

    def __hash__(self) -> int:
        return hash((self.table.shape, self.title))

    def __reduce__(self) -> tuple[Any, ...]:
        return ColorLut, self._state

    def __repr__(self) -> str:
        kind = f"{self.table.ndim - 1}-D, {len(self.table)} points{', with a shaper' * bool(self.shaper)}"
        return f"ColorLut({kind}, {hashlib.sha256(self.table.tobytes()).hexdigest()[:8]})"


@functools.lru_cache(maxsize=4)
def _parsed(data: bytes) -> ColorLut:
    with delaying_fork():
        from ..io.cube import read_cube

    title, (*first, last) = read_cube(data)
    return ColorLut(*last, ColorLut(*first[0]) if first else None, title)
