"""The small network that advises `auto_enhance`. `python -m fit` makes its weights. This runs on the host.

Weights and values are whole numbers of small steps, so every sum is exact, in any order, and on any backend.
"""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from ....base.types import KINDS
from ....codegen.records import field_paths
from ....rules.auto.records import Advice, Survey
from ..rules import array_rules
from .survey import SLICES

#: The steps in a unit: of a weight or bias, and of a value that goes into a layer.
UNIT, VALUE_UNIT = 1024, 1 << 20
#: The first so many histograms of a survey are seen as they are. Those of levels are also seen between their ends.
SEEN_HISTOGRAMS, LEVEL_HISTOGRAMS = 7, 6
FEATURES = (SEEN_HISTOGRAMS + LEVEL_HISTOGRAMS) * SLICES
#: The outputs are an `Advice`, and then a score for each kind.
ADVICE, KIND_COUNT = len(field_paths(Advice)), len(KINDS)
WEIGHTS = Path(__file__).with_name("model.json")


class Layer(NamedTuple):
    #: Of shape (inputs, outputs), and (kinds, outputs).
    weights: Array
    biases: Array


def read(path: Path) -> list[Layer]:
    return [Layer(*(np.array(each[name], float) for name in Layer._fields)) for each in json.loads(path.read_bytes())]


@functools.cache
def layers() -> list[Layer]:
    return read(WEIGHTS)


def outputs_of(slices: Array, frame: Survey, kind: int) -> Array:
    """`frame` has the same numbers as `slices`."""
    rules = array_rules(np)
    relative = rules.relative_feature(slices[:LEVEL_HISTOGRAMS], frame.least.low, frame.most.high)
    values = np.concatenate([rules.absolute_feature(slices[:SEEN_HISTOGRAMS]), relative], axis=None)
    for at, (weights, biases) in enumerate(layers()):
        steps = np.floor((np.maximum(values, 0) if at else values) * VALUE_UNIT)
        values = (np.einsum("i,ij", steps, weights) / VALUE_UNIT + biases[kind]) / UNIT  # BLAS might start threads
    return values
