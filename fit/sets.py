"""What is fitted on, and what is left out so that it can be scored."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from gpuhist.backends.portable.auto import model

#: The published sets that the model is fitted on. For each, `LEFT_OUT` has a model that was fitted without it.
FITTED = "dark", "dull", "exposure", "haze", "underwater"
#: No model is fitted on these.
UNSEEN = "real_haze", "white_balance"
LEFT_OUT = Path(__file__).with_name("left_out")


def photographs(folder: Path, *, left_out: bool) -> list[Path]:
    """One in eight is left out of every fit."""
    return [path for index, path in enumerate(sorted(folder.glob("*.jpg"))) if (index % 8 == 0) == left_out]


@contextmanager
def without(name: str) -> Iterator[None]:
    """Within this, the CPU's backends use a model that never saw this set."""
    layers = model.read(LEFT_OUT / f"{name}.json" if name in FITTED else model.WEIGHTS)
    with mock.patch.object(model, "layers", lambda: layers):
        yield
