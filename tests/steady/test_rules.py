"""Each rule about scenes, on one frame's numbers; and a check that no rule can go without a case here failing.

A row has what it shows, the values that differ from `USUAL`, and those that must result. The noise of a cell is 0.09.
"""

import inspect
from types import SimpleNamespace

import pytest

from .mutants import loaded, mutants

#: A lit, textured frame in the middle of a still scene.
USUAL = """
frame.elapsed=0.1 frame.white=100 frame.height=160 frame.width=160 frame.cell_count=256
frame.brightness=50 frame.unevenness=10 frame.roughness=1 frame.peak=90
scene.started=1 scene.last_brightness=50 scene.low=50 scene.high=50 scene.bottom=160 scene.right=160
last.level=49 anchor.level=49 change.level=49 dimmer.factor=1 plan.brightness=50 plan.time_since_anchor=0.1
"""
BLACK = "frame.brightness=1 frame.peak=2 frame.unevenness=0"
WAS_BLACK = "scene.last_black=1 scene.anchor_black=1 scene.last_brightness=1"
SUDDEN = "last.distance=5"
REDRAWN = "last.edges_before=100 last.edges_now=100 last.edges_kept=20"
HELD = "scene.held=1 scene.held_time=0.1"
STILL_FOR_ONE = "scene.frames_since_black=1 scene.step_from_black=3"
BARRED = "scene.top=20 scene.bottom=140 rows.still_black=1"
FALL = "frame.brightness=45 scene.falls=1 frame.darkened=0.8"
FLICKERS = "scene.usual_follow=0.9"
DRIFTS = "last.distance=1"

CASES = {
    "is_black": [
        ("dark, smooth and even", "frame.brightness=7 frame.peak=9 frame.unevenness=0 frame.roughness=2", "result=1"),
        ("too bright", "frame.brightness=9 frame.peak=9 frame.unevenness=0", "result=0"),
        ("a dark texture", f"{BLACK} frame.roughness=3", "result=0"),
        ("flat white", "frame.peak=50 frame.unevenness=0 frame.roughness=0.4", "result=1"),
        ("bright with a little grain", "frame.peak=50 frame.unevenness=0 frame.roughness=0.6", "result=0"),
        ("as uneven as noise and rounding make it", f"{BLACK} frame.unevenness=0.32", "result=1"),
        ("more uneven", f"{BLACK} frame.unevenness=0.34", "result=0"),
        ("a peak that noise and a codec can make", f"{BLACK} frame.peak=16.5", "result=1"),
        ("a star", f"{BLACK} frame.peak=17.5", "result=0"),
    ],
    "edge_loss": [
        ("an object leaves", "change.edges_before=100 change.edges_now=40 change.edges_kept=40", "result=0"),
        ("an object comes", "change.edges_before=40 change.edges_now=100 change.edges_kept=30", "result=0.25"),
        ("most edges go", "change.edges_before=400 change.edges_now=40 change.edges_kept=40", "result=0.9"),
        ("most edges come", "change.edges_before=40 change.edges_now=400 change.edges_kept=40", "result=0.9"),
        ("too few to tell", "change.edges_before=5 change.edges_now=5", "result=0"),
        ("just enough", "change.edges_before=6 change.edges_now=6", "result=1"),
    ],
    "is_leap": [
        ("up by 1.7", "change.shift=35", "result=1"),
        ("up by 1.5", "change.shift=25", "result=0"),
        ("down by 1.7", "change.shift=-21", "result=1"),
    ],
    "is_late_cut": [
        (
            "out of black",
            f"{WAS_BLACK} frame.brightness=4 scene.frames_since_black=7",
            "scene.step_from_black=3 scene.frames_since_black=0",
        ),
        ("still black", f"{WAS_BLACK} plan.black=1 scene.frames_since_black=7", "scene.frames_since_black=8"),
        ("cut out of black", f"{WAS_BLACK} plan.new_picture=1", "scene.step_from_black=0"),
        ("back after a black flash", f"{WAS_BLACK} plan.returned=1", "scene.step_from_black=0"),
        ("it stood still for two frames", STILL_FOR_ONE, "result=1"),
        ("for one", "scene.step_from_black=3", "result=0"),
        ("the step was too small", f"{STILL_FOR_ONE} scene.step_from_black=1.5", "result=0"),
        ("the fade goes on", f"{STILL_FOR_ONE} frame.brightness=51", "result=0"),
        ("another picture", f"{STILL_FOR_ONE} plan.new_picture=1", "result=0"),
        ("a flash", f"{STILL_FOR_ONE} scene.held=1", "result=0"),
    ],
    "find_events": [
        ("nothing happens", "", "plan.cut=0 plan.held=0 plan.restart=0 plan.black=0"),
        ("the first frame", "scene.started=0", "plan.cut=1 plan.held=0 plan.restart=1"),
        ("it has no motion", f"scene.started=0 {SUDDEN} {REDRAWN}", "scene.motion=0 scene.loss=0 plan.held=0"),
        ("a sudden change is held", "scene.motion=1 last.distance=3", "plan.held=1 plan.cut=0"),
        ("a pan is not", "scene.motion=1 last.distance=2", "plan.held=0 scene.motion=2 scene.earlier_motion=1"),
        (
            "nor one with a repeated frame",
            "scene.earlier_motion=1 last.distance=2",
            "plan.held=0 scene.earlier_motion=0",
        ),
        ("a cut", f"{SUDDEN} {REDRAWN}", "plan.new_picture=1 plan.cut=1 plan.held=1 plan.restart=0 scene.loss=0.8"),
        ("half of the edges is no cut", f"{SUDDEN} {REDRAWN} last.edges_kept=50", "plan.cut=0"),
        ("a cut in fast motion", f"{REDRAWN} scene.loss=0.3", "plan.cut=1 plan.held=1 scene.earlier_loss=0.3"),
        ("fast motion alone", f"{REDRAWN} scene.loss=0.5", "plan.cut=0"),
        ("that with a repeated frame", f"{REDRAWN} scene.earlier_loss=0.5", "plan.cut=0 scene.earlier_loss=0"),
        ("a sudden cut in it", f"{REDRAWN} {SUDDEN} scene.loss=0.5", "plan.cut=1"),
        ("a leap of brightness", f"{SUDDEN} last.shift=40", "plan.cut=1"),
        ("a leap in a quick ramp", "last.shift=40", "plan.cut=0"),
        ("a leap in a fade", f"{SUDDEN} last.shift=40 scene.fading=1", "plan.cut=0"),
        ("a cut in a fade", f"{SUDDEN} {REDRAWN} scene.fading=1 frame.brightness=9 frame.peak=12", "plan.cut=1"),
        ("at its dark end", f"{SUDDEN} {REDRAWN} scene.fading=1 frame.brightness=4 frame.peak=8", "plan.cut=0"),
        ("edges that fade away", f"{REDRAWN} scene.fading=1", "plan.cut=0"),
        ("a cut to black", f"{BLACK} {SUDDEN}", "plan.black=1 plan.cut=1"),
        ("sinking into black", BLACK, "plan.cut=0 plan.restart=1"),
        ("the end of a fade", f"{BLACK} {SUDDEN} scene.fading=1", "plan.cut=0"),
        ("black goes on", f"{BLACK} {SUDDEN} {WAS_BLACK}", "plan.cut=0"),
        ("a cut from black", f"{WAS_BLACK} frame.brightness=15 frame.peak=20", "plan.cut=1"),
        (
            "a fade from black",
            f"{WAS_BLACK} {SUDDEN} frame.brightness=12 frame.peak=50",
            "plan.cut=0 plan.held=0 plan.restart=1",
        ),
        ("a title on black", f"{WAS_BLACK} frame.brightness=3 frame.peak=60", "plan.cut=1"),
        ("a late cut", f"{STILL_FOR_ONE} {SUDDEN}", "plan.late_cut=1 plan.cut=1 plan.held=0"),
        (
            "the scene is back after a flash",
            f"{HELD} {SUDDEN} {REDRAWN} scene.usual_motion=1 scene.usual_loss=0.1 "
            "scene.motion=9 scene.loss=0.9 anchor.distance=3",
            "plan.returned=1 plan.new_picture=0 plan.held=0 scene.motion=3 scene.earlier_motion=1 "
            "scene.loss=0.1 scene.earlier_loss=0.1",
        ),
        ("it is still far", f"{HELD} {SUDDEN} anchor.distance=3", "plan.returned=0 plan.held=1"),
        ("it is nearer to the flash", f"{HELD} anchor.distance=0.01", "plan.returned=0 plan.held=1"),
        ("it has other edges", f"{HELD} {REDRAWN.replace('last', 'anchor')}", "plan.returned=0"),
        ("or another brightness", f"{HELD} anchor.shift=40", "plan.returned=0"),
        ("or was black", f"{HELD} scene.anchor_black=1", "plan.returned=0"),
        ("a third frame of a cut", "scene.held=2 scene.held_cut=1 anchor.distance=9", "plan.cut=1 plan.held=1"),
        ("a fourth is no flash", "scene.held=3 scene.held_cut=1 anchor.distance=9", "plan.held=0 plan.restart=1"),
        ("a flash within three smoothing times", f"{HELD} anchor.distance=9 frame.elapsed=2", "plan.held=1"),
        ("a longer change", f"{HELD} anchor.distance=9 frame.elapsed=3", "plan.held=0"),
    ],
    "bar_edge": [
        ("a new scene has bars", "found=20 signs.stop=140 reconsider=1", "result=20"),
        ("they show in a fade from black", "found=20 signs.stop=140 may_appear=1", "result=20"),
        ("but do not move in it", "found=20 own=18 signs.stop=140 may_appear=1 signs.still_black=1", "result=18"),
        ("they do not appear within a scene", "found=20 signs.stop=140", "result=0"),
        ("they hold while they are black", "own=20 signs.still_black=1", "result=20"),
        ("picture spills into them", "own=20 signs.still_edged=1", "result=0"),
        ("a new scene shows their edge", "own=20 signs.still_black=1 signs.still_edged=1 reconsider=1", "result=20"),
        ("a new scene is only dark there", "own=20 signs.still_black=1 reconsider=1", "result=0"),
    ],
    "place_bars": [
        (
            "found at a cut",
            "plan.cut=1 rows.start=20 rows.stop=140 columns.start=10 columns.stop=150",
            "scene.top=20 scene.bottom=140 scene.left=10 scene.right=150 plan.restart=1",
        ),
        ("not within a scene", "rows.start=20 rows.stop=140", "plan.top=0"),
        ("found after black", "scene.anchor_black=1 rows.start=20 rows.stop=140", "plan.top=20"),
        ("kept through black", f"{BARRED} plan.cut=1 plan.black=1", "plan.top=20 plan.restart=0"),
        ("a flash spills into them", "scene.top=20 plan.held=1", "plan.top=0 scene.top=20 plan.restart=0"),
        *(
            (f"the {side} one goes", f"scene.{side}=20", "plan.restart=1")
            for side in ("top", "bottom", "left", "right")
        ),
    ],
    "exposure_change": [
        (
            "a shift",
            "change.shift=1 change.live_cells=100 change.shift_spread=1.5 change.level_spread=9.49",
            "result=0.1",
        ),
        ("motion", "change.shift=1 change.live_cells=100 change.shift_spread=1.7", "result=0"),
        (
            "most edges grew",
            "change.edges_shared=100 change.edges_grown=60 change.height_now=11 change.height_before=10",
            "result=0.1",
        ),
        (
            "under half did",
            "change.edges_shared=100 change.edges_grown=40 change.height_now=11 change.height_before=10",
            "result=0",
        ),
        (
            "too few to tell",
            "change.edges_shared=9 change.edges_grown=8 change.height_now=11 change.height_before=10",
            "result=0",
        ),
    ],
    "how_far_to_follow": [
        ("a slight change", "exposure=0.002", "result=0"),
        ("a larger one", "exposure=-0.01", "result=0.75 scene.usual_follow=0.1875 scene.last_follow=0.75"),
        ("a flash is no flicker", "exposure=0.01 plan.held=1", "scene.usual_follow=0"),
        ("every frame of a flickering source", FLICKERS, "result=1"),
        ("while held, as far as before", "scene.held=1 scene.last_follow=0.8", "result=0.8"),
        ("or further", "scene.held=1 exposure=0.01", "result=0.75"),
        ("not once it is back", "scene.held=1 plan.returned=1 scene.last_follow=0.8", "result=0"),
        ("nor in an ordinary frame", "scene.last_follow=0.8", "result=0"),
    ],
    "weigh": [
        (
            "a smoothing time",
            f"{DRIFTS} frame.elapsed=1 scene.age=0.5 scene.anchor_age=0.5 scene.frozen_time=3",
            "plan.keep=0.4 plan.taper=0.5 scene.age=1.5 scene.anchor_age=1.5 scene.frozen_time=0",
        ),
        (
            "a change of exposure",
            f"{DRIFTS} plan.held=1 exposure=0.125",
            "plan.keep=0.75 plan.follow=0.98 plan.taper=1",
        ),
        ("a great one", f"{DRIFTS} exposure=0.5 scene.age=1", "plan.keep=0 scene.age=0"),
        ("a cut", "plan.cut=1", "plan.keep=0"),
        ("a restart", "plan.restart=1", "plan.keep=0"),
        ("a long pause", f"{DRIFTS} frame.elapsed=5", "plan.keep=0"),
        ("a new epoch", "scene.age=2.45", "plan.new_epoch=1 plan.taper=0 scene.age=0.05"),
        ("the time of a flash", "plan.returned=1 scene.age=1.3 scene.anchor_age=1", "scene.age=1.1"),
        ("that on the clock", "plan.returned=1 scene.age=1.3 scene.anchor_age=1 scene.on_clock=1", "scene.age=1.4"),
        ("a cut on the clock", "plan.cut=1 scene.age=6 scene.on_clock=1", "plan.keep=0 scene.age=1.1"),
        ("frozen for a while", "plan.held=1 scene.frozen_time=3.5", "plan.keep=1 scene.frozen_time=3.6"),
        ("for longer", "plan.held=1 scene.frozen_time=5", "plan.keep=0.8"),
        ("for six smoothing times", "plan.held=1 scene.frozen_time=6", "plan.keep=0"),
        ("with a repeated timestamp", "plan.held=1 scene.frozen_time=6 frame.elapsed=0", "plan.keep=0"),
    ],
    "follow_brightness": [
        ("steady", "", "scene.fading=0 plan.starts_darkening=0 scene.time_since_fall=0.1 scene.time_since_move=0.1"),
        ("a pause on the clock", "scene.time_since_fall=1 scene.age=1.2 scene.on_clock=1", "scene.time_since_fall=0.2"),
        ("a fall of 1.5%", "frame.brightness=49.25", "scene.falls=0"),
        (
            "a fall of 3%",
            "frame.brightness=48.5 scene.time_since_fall=0.2",
            "scene.falls=1 scene.low=48.5 scene.time_since_fall=0",
        ),
        ("a second fall", f"{FALL} scene.time_since_move=0.2", "scene.fading=1 scene.high=45 scene.time_since_move=0"),
        ("dusk", f"{FALL} scene.time_since_fall=0.9", "scene.fading=0"),
        ("just faster than dusk", f"{FALL} scene.time_since_fall=0.9 frame.brightness=44", "scene.fading=1"),
        ("a fade that slows", f"{FALL} scene.time_since_fall=0.9 scene.fading=1", "scene.high=45"),
        ("a fade that rests", f"{FALL} scene.falls=2 frame.brightness=50 scene.fading=1", "scene.time_since_move=0.1"),
        ("a light switched off", f"{FALL} scene.falls=0", "scene.fading=0"),
        ("shade over a part", f"{FALL} frame.darkened=0.7", "scene.fading=0"),
        ("no further fall", f"{FALL} scene.falls=2 frame.brightness=50", "scene.fading=0"),
        (
            "a cut to a darker scene",
            f"{FALL} plan.cut=1 scene.fading=1",
            "scene.falls=0 scene.low=45 scene.fading=0 plan.starts_darkening=1",
        ),
        ("a rise of 4%", "frame.brightness=52 scene.falls=1", "scene.falls=1 scene.fading=0"),
        ("a rise of 6%", "frame.brightness=53 scene.falls=1", "scene.falls=0"),
        (
            "a short pause",
            "scene.fading=1 scene.falls=1 scene.time_since_fall=0.3 scene.time_since_move=0.3",
            "scene.fading=1 scene.falls=1",
        ),
        (
            "a long one",
            "scene.fading=1 scene.falls=1 scene.time_since_fall=0.5 scene.time_since_move=0.5",
            "scene.fading=0 scene.falls=0 scene.time_since_fall=0",
        ),
        (
            "a fade in goes on",
            "scene.fading=1 scene.rising=1 frame.brightness=52 scene.time_since_move=0.5",
            "scene.fading=1 scene.rising=1",
        ),
        ("a fade out is no rise", FALL, "scene.fading=1 scene.rising=0"),
        ("it has ended", "scene.rising=1", "scene.rising=0"),
        ("a cut to black", "plan.cut=1 plan.black=1", "scene.fading=1 scene.rising=1"),
        ("after black", "scene.anchor_black=1", "scene.fading=1"),
    ],
    "find_fade": [
        ("a fade", FALL, "plan.fading=1 plan.falling=1"),
        ("a flash", f"{FALL} plan.held=1", "plan.fading=0 plan.falling=0"),
        ("a held cut", "scene.fading=1 plan.held=1 plan.cut=1", "plan.fading=0"),
        ("the exposure drops", "frame.brightness=49.5 exposure=-0.1", "plan.falling=1"),
        ("a fade in", "scene.fading=1 frame.brightness=52", "plan.falling=0"),
    ],
    "dim": [
        ("no fade", "result_mean=80", "plan.factor=1 dimmer.last_result=80 dimmer.last_source=50"),
        (
            "a fade keeps the gain that it began with",
            "result_mean=80 plan.fading=1 plan.brightness=20 dimmer.last_result=80 dimmer.last_source=40",
            "plan.factor=0.5 dimmer.gain=2 dimmer.fading=1 dimmer.factor=0.5 dimmer.last_result=40",
        ),
        ("later in it", "result_mean=80 plan.fading=1 dimmer.fading=1 dimmer.gain=0.4", "plan.factor=0.25"),
        ("it begins at level 0", "result_mean=80 plan.fading=1", "plan.factor=0"),
        ("the gain is taken only then", "result_mean=80 dimmer.last_result=80 dimmer.last_source=40", "dimmer.gain=0"),
        ("coming back up", "result_mean=80 dimmer.factor=0.5", "plan.factor=0.538"),
        ("at once, after a cut", "result_mean=80 dimmer.factor=0.5 plan.cut=1 plan.falling=1", "plan.factor=1"),
        ("a falling source never rises", "result_mean=80 plan.falling=1 dimmer.last_result=60", "plan.factor=0.75"),
        (
            "and may fall faster",
            "result_mean=80 plan.falling=1 dimmer.last_result=60 dimmer.factor=0.5",
            "plan.factor=0.538",
        ),
        (
            "black",
            "result_mean=80 plan.black=1 plan.brightness=1",
            "dimmer.last_result=1 dimmer.gain=1 dimmer.fading=1",
        ),
        ("a flash", "result_mean=80 plan.held=1 plan.black=1", "dimmer.fading=0"),
    ],
    "plan_frame": [
        (
            "the first frame",
            "scene.started=0 frame.brightness=40 rows.start=20 rows.stop=140",
            "scene.started=1 scene.last_brightness=40 plan.brightness=40 plan.top=20 plan.taper=1 "
            "scene.low=40 scene.held_cut=0",
        ),
        (
            "a second frame of black",
            f"{BLACK} {HELD} scene.held_cut=1 scene.last_black=1 anchor.distance=9",
            "scene.held=2 scene.held_time=0.2 scene.held_cut=1 scene.anchor_black=0",
        ),
        ("a flash", SUDDEN, "scene.held=1 scene.held_cut=0"),
        ("a cut", f"{SUDDEN} {REDRAWN}", "scene.held_cut=1"),
        (
            "black for good",
            f"{BLACK} scene.held=3 scene.held_time=0.3",
            "scene.held=0 scene.held_time=0 scene.anchor_black=1 scene.last_black=1",
        ),
    ],
}
ROWS = [(rule, *row) for rule, rows in CASES.items() for row in rows]


def values(text):
    return {name: float(value) for name, value in (word.split("=") for word in text.split())}


def outcome(rules, rule, given, names):
    """What the named values are once the rule has run."""
    given = values(f"{USUAL} {given}")
    given["result"] = given.get("result_mean", 0.0)  # the argument of `dim`
    arguments = {
        name: given.get(name, 0.0) if each.annotation is float else each.annotation()
        for name, each in inspect.signature(rules[rule]).parameters.items()
    }
    for path, value in given.items():
        record, _, field = path.partition(".")
        if field and record in arguments:
            setattr(arguments[record], field, value)
    found = SimpleNamespace(**arguments | {"result": rules[rule](**arguments)})
    return {name: float(eval(name, vars(found))) for name in names}


def holds(rules, rule, _, given, expected):
    return outcome(rules, rule, given, values(expected)) == pytest.approx(values(expected), abs=1e-9)


@pytest.mark.parametrize(("rule", "what", "given", "expected"), ROWS, ids=[f"{row[0]}: {row[1]}" for row in ROWS])
def test_a_rule(rule, what, given, expected):
    assert outcome(loaded(), rule, given, values(expected)) == pytest.approx(values(expected), abs=1e-9)


def is_caught(changed):
    rules = loaded(changed)
    try:
        return not all(
            holds(rules, *row) for row in sorted(ROWS, key=lambda row: row[0] != getattr(changed, "name", ""))
        )
    except ArithmeticError:
        return True


def test_no_rule_can_be_switched_off_unseen():
    assert [words for words, changed in mutants() if not is_caught(changed)] == []
