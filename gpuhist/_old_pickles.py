"""The private names that released pickles hold. New pickles name only `gpuhist.NAME`, so nothing is added here."""

import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from .pipeline import Pipeline
from .steps import Step

#: The modules that public functions and classes have been in.
_MODULES = {
    "backends.errors": "BackendUnavailableError",
    "backends.select": "BackendInfo BackendUnavailableError available_backends backend_info use_backend",
    "files": "FileResult enhance_file",
    "jobs.file": "FileResult enhance_file",
    "ops.adaptive": "clahe local_equalize median",
    "ops.auto": "auto_enhance",
    "ops.clahe": "clahe",
    "ops.equalization": "equalization_lut equalize",
    "ops.guided": "guided_filter",
    "ops.homomorphic": "homomorphic",
    "ops.local": "LocalStats local_enhance local_enhance_mask local_mean local_normalize local_stats",
    "ops.local_stats": "LocalStats local_mean local_stats",
    "ops.lut": "apply_lut",
    "ops.measures": "contrast histogram moment",
    "ops.point": "apply_lut bit_planes gamma level_slice log piecewise stretch window",
    "ops.pseudocolor": "pseudocolor",
    "ops.specification": "match specification_lut specify",
    "ops.stretch": "stretch",
    "pipeline": "Pipeline",
    "steps": "Step",
    "views": "compare",
}


def _step(name: str, options: dict[str, Any]) -> Step:
    return Step(name, **options)


def _pipeline(steps: tuple[Step, ...], smoothing: float, bars: bool, shared: dict[str, Any]) -> Pipeline:
    return Pipeline(steps, smoothing, bars=bars, **shared)


def restore_old_names(public: Mapping[str, Any]) -> None:
    """Put each name back in its old modules. An empty module stands in for one that is gone."""
    places = [(module, name, public[name]) for module, names in _MODULES.items() for name in names.split()]
    for module, name, value in [*places, ("steps", "_rebuild", _step), ("pipeline", "_rebuild", _pipeline)]:
        path = f"{__package__}.{module}"
        setattr(sys.modules.setdefault(path, ModuleType(path)), name, value)
