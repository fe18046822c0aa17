"""Automatic enhancement."""

from dataclasses import replace
from typing import Any, Unpack

from ..base import checks
from ..base.arrays import Array
from ..base.per_frame import numbers
from ..base.scale import MAX_LEVELS
from ..base.types import KINDS, AllKeywords, ColorMode, Kind, Numbers
from ..core.format import Format
from ..core.picture import Picture
from ..core.stage import Reads, Stage
from .looks import ANY_GAIN, Subject, is_deep
from .registry import image_operation, run


def _auto_enhance(
    strength: Numbers, max_gain: Numbers | None, denoise: Numbers | None, dehaze: Numbers, balance: Numbers, kind: Kind
) -> Stage:
    given: Any = (
        numbers("strength", strength, 0, 2),
        ANY_GAIN if max_gain is None else numbers("max_gain", max_gain, 1),
        None if denoise is None else numbers("denoise", denoise, 0, 4),
        numbers("dehaze", dehaze, 0, 2),
        numbers("balance", balance, 0, 2),
        KINDS.index(checks.choice("kind", kind, KINDS)),
    )

    def apply(picture: Picture) -> Picture:
        subject = Subject.of(picture)
        looks, cells = subject.looks(*given)
        return subject.enhanced(picture.smoother.smooth(looks), cells)

    def fit(stage: Stage, format: Format, color: ColorMode | None) -> Stage:
        return replace(stage, color=Subject.mode(format, stage.color), sums=1 + is_deep(format.scale))

    # Denoising reaches five pixels. With six, a piece mostly begins at an even one, which is faster.
    return Stage(
        apply, reads=Reads.SAMPLES, color="gain", table_size=MAX_LEVELS, sums=1, fit=fit, reach=6, numbers=given
    )


@image_operation(_auto_enhance, color="gain")
def auto_enhance(
    image: Any,
    strength: Numbers = 1.0,
    *,
    max_gain: Numbers | None = None,
    denoise: Numbers | None = None,
    dehaze: Numbers = 1.0,
    balance: Numbers = 1.0,
    kind: Kind = "auto",
    **shared: Unpack[AllKeywords],
) -> Array:
    """Correct exposure, haze and casts, and leave a good picture alone.

    It lifts dark pictures with their colour and without their noise. A `kind` asks for a stronger correction.

    Parameters
    ----------
    image
    strength : float, default 1
        From 0, which changes nothing, to 2. Above 1, even a good picture gets more contrast.
    max_gain : float or None, default None
        About the most that a level is multiplied by. None is what the picture can bear: at most 64 at 8 bits and
        1,024 on deep data, and 4 where a codec has crushed its blacks.
    denoise : float or None, default None
        From 0 to 4: how much of the noise that the gain brings up is removed. None is 1; but 0 for grey images of more
        than 8 bits, which are often measurements, unless a kind is named; and 0 with `pool`.
    dehaze : float, default 1
        From 0 to 2: how much of a local veil of haze or fog is removed.
    balance : float, default 1
        From 0 to 2: how much of a colour cast is removed.
    kind : {"auto", "night", "backlit", "fog", "underwater", "faded", "document"}, default "auto"
        What the picture is, where its statistics cannot tell. "faded" also mends a wrong white balance.

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    From slices of histograms, a small fitted network sets a black point, a gain with a soft shoulder, and a bend, for
    each channel. A guided filter [1]_ on a coarse grid then lifts shadows and detail, and the least channel's local
    statistics give the veil [2]_. Colours stay in gamut with their hue. Noise is removed by local statistics [3]_.
    Deep integers that fill under a quarter of their scale are first stretched to all of it. With `pool`, and for
    measurements, the result is one curve, with no local corrections. Masked pixels are enhanced too, but have no
    effect on the others.

    References
    ----------
    .. [1] K. He, J. Sun and X. Tang, "Guided image filtering", IEEE PAMI 35, 2013.
    .. [2] K. He, J. Sun and X. Tang, "Single image haze removal using dark channel prior", IEEE PAMI 33, 2011.
    .. [3] J.-S. Lee, "Digital image enhancement and noise filtering by use of local statistics", IEEE PAMI 2, 1980.

    Examples
    --------
    >>> dark = np.arange(40, dtype=np.uint8)[None].repeat(30, axis=0)
    >>> int(auto_enhance(dark).max()) > 150
    True
    """
    return run(image, _auto_enhance, (strength, max_gain, denoise, dehaze, balance, kind), shared)
