"""Whether Numba can compile our kind of kernel here."""

import numba
import numpy as np

from ....base.arrays import Array
from ...errors import BackendUnavailableError
from ..simd.basic import load, store
from .jit import kernel
from .tasks import claim_tasks, run_tasks


@kernel
def add_one(part: int, parts: int, task_counters: Array, values: Array) -> None:
    for task in claim_tasks(task_counters, part, parts, 1):
        store(values, task, load(values, task, 4) + 1)


def check_compiler() -> None:
    """Run a tiny kernel that uses the vector type and the task counter, which are where we extend Numba."""
    values = np.arange(4)
    run_tasks(add_one, 1, values)
    if values.tolist() != [1, 2, 3, 4]:
        raise BackendUnavailableError(
            f"the cpu backend cannot run: Numba {numba.__version__} gives wrong results; reinstall numba"
        )
