"""Fades. A step that adapts to the picture would undo one, so its result is dimmed as the source is.

In a fade, the result may be brighter than the source by no more than it was when the fade began; after black, by
nothing. Once the brightness stands still, the result comes back up to what the steps give.
"""

from .averaging import first_age
from .events import cell_noise
from .records import Dimmer, FrameStats, Plan, Scene

#: A fade has moved if its brightness changed by this share. It has ended if it has not moved for this long, which
#: must divide an epoch.
FADE_STEP = 0.02
FADE_PAUSE = 0.5
#: Darkening by less than this share in a smoothing time is dusk, or a cloud.
SLOWEST_FADE = 0.11
#: Darkening has ended if the brightness rose again by this share.
REBOUND = 0.05
#: Darkening is a fade once this share of the picture has `darkened`. Shade that covers only a part is none.
FADE_COVERAGE = 0.75
#: The result comes back up by this share of what it lacks in a smoothing time, and this much more. From black, that
#: takes under four smoothing times.
RECOVERY_RATE = 0.6
LEAST_RECOVERY = 0.08


def follow_brightness(frame: FrameStats, scene: Scene, plan: Plan) -> None:
    noise = cell_noise(frame) / 4  # four standard deviations of the mean of 256 cells
    scene.time_since_fall += plan.time_since_anchor
    scene.time_since_move += plan.time_since_anchor
    fell = frame.brightness < (1 - FADE_STEP) * scene.low - noise and not plan.cut
    is_fast = frame.brightness < (1 - SLOWEST_FADE * scene.time_since_fall) * scene.low
    if fell:
        scene.low = frame.brightness
        scene.falls += 1
        scene.time_since_fall = 0.0
    elif plan.cut or frame.brightness > (1 + REBOUND) * scene.low + noise or scene.time_since_fall > FADE_PAUSE:
        plan.starts_darkening = 1.0
        scene.low = frame.brightness
        scene.falls = 0.0
        scene.time_since_fall = first_age(FADE_PAUSE, scene)

    # One fall alone is a light that was switched off.
    fades_out = fell and (is_fast or scene.fading) and scene.falls > 1 and frame.darkened >= FADE_COVERAGE
    fades_in = scene.fading and frame.brightness > (1 + FADE_STEP) * scene.high + noise
    if plan.cut and not plan.black:
        scene.fading = 0.0
    elif plan.black or fades_out or fades_in or scene.anchor_black:
        scene.fading = 1.0
        scene.high = frame.brightness
        scene.time_since_move = 0.0
    elif scene.time_since_move > FADE_PAUSE:
        scene.fading = 0.0
    scene.rising = scene.fading and (plan.black or scene.rising)


def find_fade(frame: FrameStats, exposure: float, scene: Scene, plan: Plan) -> None:
    """Set the plan's `fading`, `falling` and `starts_darkening`."""
    if not plan.held:
        follow_brightness(frame, scene, plan)
    plan.fading = scene.fading and not plan.cut
    plan.falling = frame.brightness < scene.last_brightness and (exposure < 0 or plan.fading)


def dim(result: float, dimmer: Dimmer, plan: Plan) -> None:
    """Set the plan's `factor`, given the mean of what the steps made of the frame."""
    if plan.fading and not dimmer.fading:
        dimmer.gain = dimmer.last_result / max(dimmer.last_source, 1e-9)
    ceiling = result
    if plan.fading:
        ceiling = dimmer.gain * plan.brightness
    elif not plan.cut:
        rate = RECOVERY_RATE * (1 - dimmer.factor) + LEAST_RECOVERY
        ceiling = result * (dimmer.factor + rate * plan.time_since_anchor)
    if plan.falling and not plan.cut:
        ceiling = min(ceiling, dimmer.last_result)
    plan.factor = ceiling / result if ceiling < result else 1.0

    dimmer.last_result = plan.brightness if plan.black else plan.factor * result
    dimmer.last_source = plan.brightness
    if not plan.held:
        dimmer.fading = plan.fading or plan.black
        dimmer.factor = plan.factor
        if plan.black:
            dimmer.gain = 1.0
