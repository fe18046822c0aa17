"""Generated scenes, and the camera that films them."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

SHAPE = (96, 128)
#: In frames.
SMOOTHING = 8
PATCH = np.s_[..., :30, :41]
BACKGROUND = np.s_[..., 30:, :]


def texture(rng, shape=SHAPE):
    """Mean 0 and deviation 1, with both broad and fine detail."""
    field = sum(part / part.std() for part in (gaussian_filter(rng.normal(size=shape), size) for size in (9, 9, 2)))
    return (field - field.mean()) / field.std()


def light_of(kind, rng, shape=SHAPE):
    """A scene, in 8-bit levels but not rounded."""
    if kind == "sparse":
        y, x = np.indices(shape)
        spots = zip(rng.integers(0, shape[0], 25), rng.integers(0, shape[1], 25), strict=True)
        return sum(rng.uniform(40, 90) * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 6) for row, column in spots)
    mean, deviation = {"dull": (110, 12), "bright": (190, 20), "dark": (14, 4), "noisy": (50, 10)}[kind]
    return (mean + deviation * texture(rng, shape)).clip(0)


@dataclass
class Camera:
    kind: str
    bits: int
    seed: int

    def __post_init__(self):
        self.rng = np.random.default_rng([self.seed, self.bits, len(self.kind)])
        #: How many of its levels make one 8-bit level.
        self.unit = 1 if self.bits == 8 else 257
        self.noise = {"dull": 0.7, "bright": 0.7, "dark": 1.2, "noisy": 6, "sparse": 0.3}[self.kind]
        self.usual_light = {"dull": 110, "bright": 190, "dark": 14, "noisy": 50, "sparse": 2}[self.kind]

    def scene(self, shape=SHAPE):
        return light_of(self.kind, self.rng, shape)

    def film(self, lights, frozen=False):
        """Frames of these scenes. Frozen noise is the same in all of them, so that a steady scene repeats exactly."""
        lights = np.asarray(lights, float)
        noise = self.rng.normal(0, self.noise, lights.shape[-2:] if frozen else lights.shape)
        noise = noise * np.sqrt(0.1 + lights / self.usual_light)  # read noise and shot noise
        return np.rint((lights + noise).clip(0, 255) * self.unit).astype(f"uint{self.bits}")

    def __str__(self):
        return f"{self.kind}-{self.bits}-{self.seed}"


KINDS = ("dull", "bright", "dark", "noisy", "sparse")


def cameras(kinds=KINDS, seeds=range(2)):
    return list(itertools.product(kinds, (8, 16), seeds))


def at_gains(scene, gains):
    return scene * np.asarray(gains, float)[:, None, None]


def with_patch(lights, shown):
    lights = np.array(lights)
    lights[PATCH][shown] = 250
    return lights


def flicker(frames, camera):
    """The background's change from frame to frame, in 8-bit levels. Blocks average out the noise of single pixels."""
    frames = frames[BACKGROUND][:, :64] / camera.unit
    blocks = frames.reshape(len(frames), 4, 16, -1, 16).mean(axis=(2, 4))
    return np.abs(np.diff(blocks, axis=0)).mean()
