"""What differs between PyAV 18 and 19, in one place."""

from fractions import Fraction
from typing import Any

import av

#: Tags that are not UTF-8 keep their bytes. PyAV 19 always does that, and PyAV 18 has to be asked.
_KEEP_TAG_BYTES = {"metadata_errors": "surrogateescape"} if int(av.__version__.partition(".")[0]) < 19 else {}


def open_container(file: Any, mode: str = "r", **options: Any) -> Any:
    """`av.open`, with the same handling of tags in every version."""
    open_any: Any = av.open
    return open_any(file, mode, **options, **_KEEP_TAG_BYTES)


def fraction(ratio: Any) -> Fraction | None:
    """A rate, time base or aspect ratio as an exact `Fraction`, or None if it is not set.

    PyAV 18 gives just that. PyAV 19 gives an `AVRational`, which is 0 if not set, and rounds to 32 bits.
    """
    return Fraction(ratio.numerator, ratio.denominator) if ratio else None
