import argparse
import copy
import json
import multiprocessing
from collections import Counter
from pathlib import Path

import torch

from gpuhist.backends.portable.auto import model

from . import examples, sets
from .network import Network, features_of
from .training import MIX, Data, train

#: The examples of a source, for each unit of its shares in `MIX`, and at least.
_EXAMPLES, _FEWEST = 750, 2000
#: These join for the last stage. That is the place to mend one case, since any change to the first moves all scores.
_LATE = {"phase", *(f"real {name}" for name in sets.FITTED)}


def _write(network: Network, path: Path) -> None:
    layers = [
        {name: each.astype(int).tolist() for name, each in layer._asdict().items()} for layer in network.exported()
    ]
    path.write_text(json.dumps(layers, separators=(",", ":")).replace("],", "],\n") + "\n")
    print("wrote", path, flush=True)


def sources() -> dict[str, int]:
    """How many examples each source is to give."""
    shares = sum(map(Counter, MIX.values()), Counter())
    return {name: max(int(_EXAMPLES * share), _FEWEST) for name, share in shares.items()}


def fit(data: Data) -> None:
    torch.manual_seed(0)
    torch.set_num_threads(1)  # so that sums do not depend on the number of cores
    some = [data.slices[slice(*at, 7)].flatten(0, 1) for name, at in data.places.items() if name not in _LATE]
    early = Network(features_of(torch.cat(some)))
    train(early, data, _LATE, steps=11_000, rate=5e-3)
    sets.LEFT_OUT.mkdir(exist_ok=True)
    for name in None, *sets.FITTED:
        train(network := copy.deepcopy(early), data, {f"real {name}"}, steps=500, rate=1e-3)
        _write(network, sets.LEFT_OUT / f"{name}.json" if name else model.WEIGHTS)


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m fit", description="Fit the model of auto_enhance, and overwrite its weights."
    )
    parser.add_argument("folder", type=Path, help="with photos/*.jpg, and pairs/NAME/input and pairs/NAME/reference")
    folder = parser.parse_args().folder
    with multiprocessing.get_context("spawn").Pool() as pool:
        made = pool.starmap(examples.of_source, [(folder, *source) for source in sources().items()], chunksize=1)
    fit(Data(dict(zip(sources(), made, strict=True))))


if __name__ == "__main__":
    main()
