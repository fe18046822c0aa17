"""Pairs that are made from good photographs. Pictures are floats from 0 to 1, on the survey's grid.

Each maker returns a picture and what it should become. Their ranges were set by eye.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from gpuhist.backends.portable.auto.survey import GRID_ACROSS, GRID_DOWN
from gpuhist.base.arrays import Array

Pair = tuple[Array, Array]
LUMA = np.array([0.299, 0.587, 0.114], np.float32)
#: A softened photograph with less `flaw` still counts as good, and a spoilt one must have more. So no two disagree.
MOST_FLAW = 118
SIZE = GRID_ACROSS, GRID_DOWN
_Y, _X = (np.mgrid[:GRID_DOWN, :GRID_ACROSS, :1][:2] / np.reshape(SIZE[::-1], (2, 1, 1, 1))).astype(np.float32)


def cropped(rng: np.random.Generator, *pictures: Array, least: float = 0.55) -> list[Array]:
    """The same random part of each."""
    size = np.array(pictures[0].shape[:2])
    height, width = part = (size * rng.uniform(least, 1, 2)).astype(int)
    top, left = rng.integers(0, size - part + 1)
    way = cv2.INTER_NEAREST if rng.random() < 0.4 else cv2.INTER_LINEAR
    parts = (each[top : top + height, left : left + width] for each in pictures)
    return [cv2.resize(each, SIZE, interpolation=way) / np.float32(255) for each in parts]


def grey(picture: Array) -> Array:
    return (picture @ LUMA)[..., None]


def rgb(*values: float) -> Array:
    return np.array(values, np.float32)


class Stats(NamedTuple):
    """In levels of 255: the ends but for 2.5%, the top but for 0.5%, the mean, and the channels' spread."""

    low: float
    high: float
    peak: float
    mean: float
    cast: float
    #: The share that is burnt out.
    burnt: float

    @classmethod
    def of(cls, picture: Array) -> "Stats":
        some = picture[1::3, 1::3].reshape(-1, 3) * 255
        least, most, means = np.sort(some.min(1)), np.sort(some.max(1)), some.mean(0)
        return cls(least[19], most[-20], most[-4], means @ LUMA, np.ptp(means), (least > 248).mean())

    @property
    def flaw(self) -> float:
        """How much of the scale is unused, and how dim it is. Missing black counts more than missing white."""
        return 1.7 * self.low + 255 - self.high + 2 * max(198 - self.peak, 0) + 0.85 * max(102 - self.mean, 0)


def is_flawed(picture: Array, margin: float = 0) -> bool:
    return Stats.of(picture).flaw > MOST_FLAW + margin


class Maker:
    def __init__(self, photos: list[Path], seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self._photos = [np.ascontiguousarray(cv2.imread(str(path))[..., ::-1]) for path in photos]

    def between(self, low: float, high: float, power: float = 1) -> float:
        return low + (high - low) * self.rng.random() ** power

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def tint(self, spread: float) -> Array:
        return np.exp(self.rng.normal(0, spread, 3)).astype(np.float32)

    def field(self, cells: int = 3) -> Array:
        """Smooth, from 0 to 1."""
        coarse = self.rng.random((cells, cells), np.float32)
        return cv2.resize((coarse - coarse.min()) / np.ptp(coarse), SIZE)[..., None]

    def distance(self) -> Array:
        """Up to 1, and mostly greater toward the top."""
        far = self.field() * self.between(0.2, 1) + (1 - _Y) * self.between(0, 1.2)
        return far / far.max()

    def shape(self, least: float, most: float, softness: float = 0.05) -> Array:
        """1 in a blob that covers a share of the frame between these, and 0 around it."""
        reach = np.hypot(_Y - self.between(0.35, 0.75), (_X - self.between(0.3, 0.7)) * self.between(0.8, 1.8))
        reach = reach + 0.2 * self.field(6)
        edge = float(np.quantile(reach[::4, ::4], self.between(least, most)))
        return ((edge - reach) / softness + 0.5).clip(0, 1)

    def paler(self, picture: Array, low: float, high: float) -> Array:
        luma = grey(picture)
        return (luma + (picture - luma) * self.between(low, high)).clip(0, 1)

    def photo(self, accepts: Callable[[Stats], bool]) -> Array:
        while True:
            (picture,) = cropped(self.rng, self._photos[self.rng.integers(len(self._photos))])
            if accepts(Stats.of(picture)):
                return picture

    def any_good(self) -> Array:
        return self.photo(lambda it: it.high > 195 and it.mean > 50 and it.low < (45 if it.mean < 170 else 140))

    def softened(self, picture: Array, most: float) -> Array:
        """These photographs were finished to a stronger contrast and colour than most, and many others are warmer."""
        black, white = self.between(0, 0.13 * most, 1.3), self.between(1, 1 - 0.27 * most, 1.5)
        warmth = (rgb(1, 0.98, 0.87) ** self.between(-0.4, 1.3) * self.tint(0.02)) ** most
        return ((black + (white - black) * self.paler(picture, 1 - 0.35 * most, 1)) * warmth).clip(0, 1)

    def typical(self, most_cast: float = 90, softness: float = 0.4) -> Array:
        photo = self.photo(lambda it: it.low < 30 and it.high > 205 and 85 < it.mean < 165 and it.cast < most_cast)
        return self.softened(photo, softness)

    def good(self) -> Pair:
        picture = self.photo(lambda it: it.mean > 50 and it.high > 170 and it.flaw < MOST_FLAW)
        return picture, picture

    def vivid(self) -> Pair:
        """Stronger colours, and other ones, as flowers and cartoons have."""
        picture = self.paler(self.photo(lambda it: it.flaw < 70 and it.mean > 80) ** self.between(0.5, 1.1), 1.2, 2.5)
        picture = picture[..., self.rng.permutation(3)]
        return picture, picture

    def mild(self) -> Pair:
        picture = self.softened(
            self.photo(lambda it: it.low < 40 and it.mean > 70) ** self.between(0.9, 1.7, 1.5), 1.15
        )
        return (picture, picture) if 50 < Stats.of(picture).flaw < MOST_FLAW and picture.mean() > 0.25 else self.mild()

    def low_key(self) -> Pair:
        """A lit subject in the dark."""
        subject = self.shape(0.07, 0.6, self.between(0.02, 0.3))
        around = self.between(0, 0.17, 3) * self.tint(0.2) * self.typical()
        if self.chance(0.35):  # a night sky, which a town lights up a little
            around = self.between(0.02, 0.16) * self.tint(0.25) * (1 - self.between(0, 0.7) * self.distance())
        picture = self.typical(120) ** self.between(0.7, 1.3) * self.tint(0.08)
        picture = (subject * picture + (1 - subject) * (around + self.between(0, 0.05, 3) * self.tint(0.2))).clip(0, 1)
        return (picture, picture) if Stats.of(picture).high > 165 else self.low_key()

    def high_key(self) -> Pair:
        """A product on white, or a bright scene."""
        if self.chance(0.65):
            subject, white = self.shape(0.12, 0.7, 0.02), min(self.between(0.9, 1.2), 1)
            pale, product = self.between(0, 0.8, 3), self.any_good() ** self.between(0.4, 1.3)
            picture = subject * (pale + (white - pale) * product) + (1 - subject) * white
        else:
            picture = self.paler(self.photo(lambda it: it.mean > 150 and it.low < 110 and it.burnt < 0.05), 0.3, 1)
        return picture, picture

    def product(self) -> Pair:
        """A black or a pale thing of one colour, cut out on pure white. It may nearly fill the frame."""
        subject, shading = self.shape(0.15, 0.93, 0.01), self.paler(self.any_good(), 0, 0.4)
        if self.chance(0.5):
            thing = (self.between(0, 0.15) + self.between(0.08, 0.5) * shading**2) * self.tint(0.06)
        else:
            thing = 1 - (1 - shading ** self.between(0.3, 1)) * self.between(0.4, 1) * self.tint(0.35)
        picture = 1 + subject * (thing.clip(0, 1) - 1)
        return picture, picture

    def _paper(self, shade: float) -> Array:
        light = (1 - self.between(0, shade) * self.field(self.rng.integers(2, 5))) * self.between(0.55, 1)
        return (light * rgb(1, 0.96, 0.88) ** self.between(-0.3, 2.5) * self.tint(0.015)).clip(0, 1)

    def blank(self) -> Pair:
        """An empty page, a wall, or a channel with no light."""
        lit = self._paper(0.15) * (1 - self.between(0, 0.12) * (_X if self.chance(0.5) else _Y))
        picture = (lit * self.chance(0.75) + self.between(0, 0.1, 2)).clip(0, 1)
        return picture, picture

    def _ink(self) -> Array:
        written = self.shape(0.15, 0.95, 0.01) * (np.sin(_Y * self.between(60, 200)) > self.between(-0.6, 0.6))
        return written * ((self.between(0.08, 0.5, 1.5) - self.rng.random(_Y.shape, np.float32)) * 6).clip(0, 1)

    def page(self) -> Pair:
        """Writing on paper. The default strengthens the ink, and makes the paper lighter and more neutral."""
        ink = self._ink()
        paper, strength = self._paper(0.45), self.between(0.12, 0.95, 1.3) * self.tint(0.15).clip(0, 1)
        return paper * (1 - ink * strength), self.paler(paper, 0.4, 0.6) ** 0.6 * (1 - ink * strength**0.6)

    def document(self) -> Pair:
        """The same, to be white with black ink. Nothing is fitted to this; it is for scoring."""
        paper, ink = self._paper(0.45), self._ink()
        return paper * (1 - ink * self.between(0.3, 0.95)), 1 - ink

    def stain(self) -> Pair:
        """Cells that glow on black, as a microscope sees them."""
        cells = ((self.field(self.rng.integers(12, 48)) - self.between(0.85, 0.35, 1.5)) * 6).clip(0, 1)
        color = rgb(1, 1, 1) if self.chance(0.4) else np.roll(rgb(1, self.between(0, 0.6), 0), self.rng.integers(3))
        target = cells * (0.4 + 0.6 * self.field(24)) * color
        background = self.between(0, 0.07) * (1 + self.between(0, 0.3, 2) * self.field())
        background = background * color if self.chance(0.6) else background
        return (target * self.between(0.06, 0.8, 1.5) + background).clip(0, 1), target * 0.95 + 0.02 * color

    def thermal(self) -> Pair:
        """A flat grey field with a few warm things in it, as thermal cameras and some microscopes give."""
        scene, warm = self.paler(self.typical(), 0, 0), self.shape(0.005, 0.09, 0.05) * self.between(0.3, 1)
        picture = self.between(0.08, 0.45) + self.between(0.08, 0.3) * scene + self.between(0.2, 0.6) * warm
        return picture.clip(0, 1), (0.04 + 0.6 * scene + 0.7 * warm).clip(0, 1)

    def phase(self) -> Pair:
        """Bright cells with dark halos on an even grey, as a phase microscope sees them."""
        cells = self.shape(0.025, 0.08, 0.03)
        halo = cv2.GaussianBlur(cells, (0, 0), self.between(3, 9))[..., None] * self.between(1.5, 4)
        ground = self.between(0.25, 0.5) * (1 + self.between(0.05, 0.3) * (self.field(self.rng.integers(8, 40)) - 0.5))
        target = cells * (0.85 + 0.15 * self.field(24)) + (1 - cells) * ground * (1 - halo).clip(0.05)
        return target * rgb(1, 1, 1) * self.between(0.6, 0.92), target * rgb(1, 1, 1)

    def sky(self) -> Pair:
        """A faint nebula among stars."""
        nebula = (self.field(self.rng.integers(3, 12)) + 0.3 * self.field(24)) ** self.between(1, 2) * self.tint(0.1)
        stars = self.rng.random(_Y.shape, np.float32).clip(2**-24) ** -self.between(1, 2.5) - 1
        stars = (stars / np.quantile(stars, self.between(0.93, 0.99)) - 0.3).clip(0)
        light = nebula / nebula.max() + stars
        picture = (light + self.between(0, 1.5, 2)) * 2 ** self.between(-11.5, -5, 1.3)
        return picture.clip(0, 1), 0.03 + 0.97 * light / (light + 1)

    def _tinted_black(self) -> Array:
        return self.between(0, 0.04, 1.5) * self.rng.random(3, np.float32) ** self.between(0.2, 2)

    def dark(self) -> Pair:
        """Near black, a camera's curve is straight and its noise is coloured, so the colours come out too strong."""
        stops = self.between(1, 11, 1.3)
        target = self.paler(self.typical(softness=0.5), 1 - stops / 12, 1)
        target = target * self.shape(0.4, 0.85, 0.1) if self.chance(0.15) else target
        picture = target ** self.between(0.9 + stops / 30, 1 + stops / 6) * (1 - self.between(0, 0.6, 2) * self.field())
        picture *= 2 ** (-stops / 2.2) * self.tint(0.02 + stops / 90) / picture.max()
        picture = self.paler(picture, 1, 1.05 + stops / 8)
        black = self._tinted_black() if self.chance(0.45) else self.between(0, -0.05) * picture.max()
        blotches = self.rng.standard_normal(picture.shape, np.float32) * self.between(0, 0.002)
        picture = (picture + black + blotches).clip(0, 1)
        return (picture, target) if is_flawed(picture, 25) and picture.mean() > 0.006 else self.dark()

    def darkened(self) -> Pair:
        """By a plain gain, as an editor would. The darker it is, the darker it stays. Its black is restored too."""
        target, stops = self.mild()[0] if self.chance(0.5) else self.good()[0], self.between(0.7, 7, 1.4)
        picture, black = target * 2 ** (-stops / 2.2), 0.8 * Stats.of(target).low / 255
        target = ((target - black) / (1 - black)).clip(0, 1) ** (1 - black)
        return (
            (picture, (target * 0.975 ** (stops - 0.5)).clip(0, 1))
            if is_flawed(picture, 15) and target.mean() < 0.55
            else self.darkened()
        )

    def _night(self, kept: float) -> Pair:
        scene = self.typical() * rgb(1, 0.8, 0.55) ** self.between(-0.6, 1.5)
        ambient, pools = self.between(0.05, 0.45), self.field(self.rng.integers(3, 8)) ** self.between(2, 6)
        light = (ambient + pools * self.between(0, 1)) * (1 - self.between(0, 0.9) * (1 - _Y) ** 2)
        lamps = ((self.field(40) * self.field(6) - self.between(0.55, 0.85)) * 8).clip(0, 1) * self.chance(0.8)
        scene = scene.clip(0, 1)
        picture = scene ** self.between(1, 1.9) * light + self._tinted_black() * self.chance(0.5)
        picture = (picture + lamps).clip(0, 1)
        return (
            (picture, (scene * (light / light.max()) ** kept + lamps).clip(0, 1))
            if 85 < Stats.of(picture).high < 205
            else self._night(kept)
        )

    def night(self) -> Pair:
        """It stays night."""
        return self._night(0.75)

    def night_as_day(self) -> Pair:
        return self._night(0.3)

    def _exposed(self, stops: float) -> Pair:
        """Through a camera's curve, which rolls off toward white."""
        target, rolled = self.typical(), self.between(0.2, 0.9)
        light = (target / target.max()) ** 2.2
        light = 2**stops * light / (1 + (2**stops - 1) * light * rolled)
        return light.clip(0, 1) ** (1 / 2.2), target

    def under(self) -> Pair:
        picture, target = self._exposed(self.between(-1, -2.5))
        return (picture, target) if is_flawed(picture, 25) else self.under()

    def over(self) -> Pair:
        picture, target = self._exposed(self.between(1.2, 2.8))
        return (picture, target) if picture.mean() > 0.6 else self.over()

    def dull(self) -> Pair:
        target, black = (
            self.photo(lambda it: it.low < 25 and it.high > 200 and 50 < it.mean < 190),
            self.between(0.03, 0.22),
        )
        white = self.between(0.5, 0.95)
        picture = black + (white - black) * self.paler(target, 0.6, 1) ** self.between(0.95, 1.15) * self.tint(0.01)
        return (picture.clip(0, 1), target) if is_flawed(picture) else self.dull()

    def flat(self) -> Pair:
        """Raw data with no tone curve: exposed for the highlights, pale, darker in the corners, and with some flare."""
        target = self.photo(lambda it: it.low < 60 and it.high > 185 and 60 < it.mean < 185)
        level = self.paler(target, 0.6, 1)
        level = level + self.between(0, 0.8) * level * (1 - level) * (1 - 2 * level)
        corners = 1 - self.between(0, 1.2, 2) * ((_X - 0.5) ** 2 + (_Y - 0.5) ** 2)
        light = level**2.2 * corners * 2 ** -self.between(0.2, 1.7) * self.tint(0.04)
        picture = (light + self.between(0, 0.02, 2.5)).clip(0, 1) ** (1 / 2.2)
        return (picture, target) if is_flawed(picture) else self.flat()

    def _outdoors(self, has_sky: bool) -> Array:
        """Haze leaves a sky about as it was."""
        picture = self.photo(lambda it: it.low < 20 and it.high > 190 and 70 < it.mean < 185 and it.cast < 130)
        sky = ((self.between(0.1, 0.5) + 0.2 * self.field(8) - _Y) * self.between(3, 15)).clip(0, 1) * has_sky
        color = self.between(0.78, 1) * rgb(0.85, 0.92, 1) ** self.between(0, 1.5, 2)
        return self.softened(picture, 0.45) * (1 - sky) + sky * color

    def haze(self) -> Pair:
        """In a wide view a little stays, as it does on a clear day."""
        is_wide, thickness = self.chance(0.55), self.between(0.3, 2, 1.3)
        scene, air = self._outdoors(is_wide), self.between(0.7, 1) * self.tint(0.01)
        far = self.distance() * self.between(0.2, 1.2) + self.between(0.2, 0.7)
        stays = min(self.between(0.1, 0.28), thickness / 3) * is_wide
        picture, target = ((air + (scene - air) * np.exp(-each * far)).clip(0, 1) for each in (thickness, stays))
        return (picture, target) if is_flawed(picture) else self.haze()

    def fog(self) -> Pair:
        """What is near may be quite clear."""
        target, air = self._outdoors(self.chance(0.5)), self.between(0.6, 1) * self.tint(0.025)
        far = ((self.distance() - self.between(0, 0.5)) * 1.5).clip(0, 1)
        return (air + (target - air) * np.exp(-self.between(0.6, 2.2) * far - self.between(0, 0.9, 1.5))).clip(
            0, 1
        ), target

    def thick_fog(self) -> Pair:
        """Its light is uneven, in colour too, and it hides a ground that is darker than itself."""
        target = self._outdoors(self.chance(0.3)) * self.between(0.55, 0.9)
        clear = np.exp(-self.between(1.3, 3) - self.distance() * self.between(0.3, 2))
        light = 1 - self.between(0.03, 0.6) * (1 - self.distance())
        light = light * (1 + self.between(0, 0.06) * (np.dstack([self.field() for _ in "rgb"]) - 0.5))
        air = self.between(0.55, 0.95) * light * rgb(0.93, 0.95, 1) ** self.between(-0.4, 2) * self.tint(0.01)
        return (target * clear + air * (1 - clear)).clip(0, 1), target

    def sand(self) -> Pair:
        target, green = self.typical(40), self.between(0.62, 0.88)
        far = self.distance() * 0.7 + 0.3
        if self.chance(0.5):  # something stands near, before a wall of dust
            far = (far + self.between(0, 1)) * (1 - self.between(0.6, 0.95) * self.shape(0.04, 0.6, 0.02))
        thickness, air = self.between(0.4, 2.2) * far, self.between(0.6, 1)
        dust = rgb(1, green, green ** self.between(2, 4))
        picture, target = (air + (target - air) * np.exp(-share * thickness) for share in (1, 0.3))
        return (picture * dust).clip(0, 1), target

    def water(self) -> Pair:
        target, between = self.typical(45), self.between
        light = rgb(between(0.05, 0.85), between(0.75, 1), between(0.85, 1) * between(1, 0.25, 2))
        loss = rgb(between(1, 1.6), between(0.9, 1.1), between(0.9, 1.1))
        clear = np.exp(-between(0.15, 1.5) * (self.distance() * 0.6 + 0.4) * loss)
        veil = light * rgb(between(0.05, 0.8), between(0.4, 0.85), between(0.4, 0.9))
        picture = (target * clear * light ** between(0.3, 1) + veil * (1 - clear)) * between(0.7, 1.15)
        picture = self.paler(picture.clip(0, 1), 1, 1.5) if self.chance(0.3) else picture  # as cameras do
        return picture.clip(0, 1), target + between(0, 0.35) * (1 - clear) * (veil - target)  # some water stays

    def faded(self) -> Pair:
        target = self.typical(40)
        black, white = (
            self.between(0.08, 0.28) * self.tint(0.35),
            (self.between(0.6, 0.95) * self.tint(0.12)).clip(0, 1),
        )
        picture = (black + (white - black) * self.paler(target, 0.6, 1) ** self.tint(0.15)).clip(0, 1)
        return (picture, target) if is_flawed(picture) else self.faded()

    def cast(self) -> Pair:
        """The wrong white balance, from lamplight to shade. A camera's curve then rolls off what is too bright."""
        target, warmth = (
            self.softened(self.photo(lambda it: it.flaw < 100 and it.cast < 50), 0.6),
            self.between(0.25, 1.3) * self.rng.choice([-1, 1]),
        )
        gains = np.exp(rgb(0.55, 0, -0.85) * warmth) * self.tint(0.07)
        gains, light = gains / (gains @ LUMA), target**2.2
        light = gains * light / (1 + (gains - 1) * light * self.between(0.3, 1))
        return light.clip(0, 1) ** (1 / 2.2), target

    def backlit(self) -> Pair:
        target = self.typical()
        ground = ((_Y - self.between(0.4, 1.1) + 0.2 * self.field(8)) * 30).clip(0, 1)
        subject = np.maximum(self.shape(0.1, 0.5, 0.02), ground)
        sky = self.paler(self.typical(), 0.5, 1) ** self.between(0.2, 0.7)
        shaded = target ** self.between(1, 1.7) * self.between(0.1, 0.55) + self.between(0, 0.03, 3)
        return sky + subject * (shaded - sky), sky + subject * (self.paler(target, 0.7, 1) * 0.8 - sky)

    def with_overlay(self, picture: Array) -> Array:
        """With a clock or a logo, on up to a fiftieth of it; or with dead pixels."""
        picture, height, cover = picture.copy(), self.rng.integers(2, 12), self.between(0.002, 0.02)
        density = 1 if self.chance(0.5) else self.between(0.2, 0.7)
        width = int(np.clip(cover * GRID_DOWN * GRID_ACROSS / (height * density), 1, GRID_ACROSS - 1))
        top, left = self.rng.integers(GRID_DOWN - height), self.rng.integers(GRID_ACROSS - width)
        part = picture[top : top + height, left : left + width]
        color = self.between(1, 0.8, 2) if self.chance(0.55) else self.rng.integers(0, 2, 3) * self.between(1, 0.7, 2)
        if self.chance(0.1):
            part, density = picture, cover / 3
        strokes = self.rng.random((*part.shape[:2], 1))
        part += (density == 1 or ((density - strokes) * 3 / density).clip(0, 1)) * (color - part)
        return picture
