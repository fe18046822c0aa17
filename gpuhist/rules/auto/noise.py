"""Denoising after Lee 1980: a pixel moves toward its neighbours' mean as far as noise explains their variance."""

from ..gamut import TINY

#: Detail is half kept where its deviation is this many times the noise. The eye needs less of it in chroma.
LUMA_DETAIL = 2.0
CHROMA_DETAIL = 4.0
NINTH = 1 / 9
TWENTY_FIFTH = 1 / 25


def sum_of_five(first: float, second: float, third: float, fourth: float, fifth: float) -> float:
    """The middle three are added first, so that their sum can be shared."""
    return second + third + fourth + (first + fifth)


def denoised_luma(level: float, sum_of_9: float, sum_of_25: float, squares_of_25: float, noise: float) -> float:
    """Coarse detail, which the 3 x 3 mean still shows, holds a third of the noise, and so is kept sooner."""
    near = sum_of_9 * NINTH
    wide = sum_of_25 * TWENTY_FIFTH
    variance = max(squares_of_25 * TWENTY_FIFTH - wide * wide, 0.0)
    limit = (LUMA_DETAIL * noise) * (LUMA_DETAIL * noise) + TINY
    coarse = variance / (variance + 0.25 * limit)
    fine = variance * variance / (variance * variance + limit * limit)
    return wide + coarse * (near - wide) + fine * (level - near)


def power_of(luma: float, red: float, blue: float) -> float:
    return luma * luma + red * red + blue * blue


def chroma_kept(luma: float, red: float, blue: float, power: float, noise: float) -> float:
    """The share of chroma detail to keep, from the local means.

    An edge in luma counts too, so colour does not bleed across it.
    """
    variance = max(power - power_of(luma, red, blue), 0.0)
    limit = (CHROMA_DETAIL * noise) * (CHROMA_DETAIL * noise) + TINY
    return variance * variance / (variance * variance + limit * limit)
