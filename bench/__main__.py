import argparse
import compileall
import importlib
import os
from pathlib import Path

import gpuhist

from .content import Content
from .timing import machine

#: Real pictures and videos, which the project may read but not hold.
SHARED = Path(__file__).parents[2] / "shared"
SECTIONS = {
    "floors": "the rows that have floors of their own, on frames of several videos",
    "matrix": "every operation on uint8, uint16 and float32, as grey, (H, W, 3) and (3, H, W)",
    "tensors": "gpuhist.torch beside kornia, torchvision and OpenCV",
    "equivalents": "how far each operation lies from those of other libraries",
    "quality": "the default result against reference pictures, beside Pillow and OpenCV",
    "cases": "1080p and 4K, grey and RGB, batches, and flat, natural and noisy content",
    "growth": "time per pixel as frames, batches and windows grow; scratch memory",
    "stacks": "CLAHE of a volume beside scikit-image, and the memory of a stack on disk",
    "startup": "start-up, first calls, and calls on small frames",
    "cores": "how many threads a frame gets, and what share of the work is serial",
    "files": "file to file, and peak memory",
    "segments": "a long video in segments against one piece, and on two workers against one",
    "frames": "gpuhist.frames beside loops over PyAV and OpenCV, and the delay of a live source",
    "flicker": "flicker and lag of smoothing, on real footage and on made scenes",
    "cluster": "Dask: one worker against two, and a stack larger than memory",
    "kernels": "each step's launches, instructions and traffic, counted on the virtual GPU",
}


def main() -> None:
    listing = "\n".join(f"  {name:<8} {text}" for name, text in SECTIONS.items())
    parser = argparse.ArgumentParser(
        "python -m bench", epilog=f"sections:\n{listing}", formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="default: floors; or all")
    parser.add_argument("--media", type=Path, metavar="FOLDER", help="take frames from the largest video here")
    parser.add_argument("--pairs", type=Path, metavar="FOLDER", help="reference pictures; default: ../shared/pairs")
    parser.add_argument(
        "--backend", default="cpu", choices=["cpu", "numpy", "cuda"], help="cuda times the device instead"
    )
    parser.add_argument("--only", default="", metavar="TEXT", help="only the rows whose name holds this")
    options = parser.parse_args()
    sections = list(SECTIONS) if options.sections == ["all"] else options.sections or ["floors"]
    if unknown := set(sections) - SECTIONS.keys():
        parser.error(f"no section is called {unknown.pop()}")
    if options.backend not in gpuhist.available_backends():
        parser.error(f"the {options.backend} backend cannot run: {gpuhist.backend_info().reason}")
    os.environ["GPUHIST_BACKEND"] = options.backend
    # pip gave the peers their bytecode. A checkout may have none, and would then compile its source at each start.
    compileall.compile_dir(Path(gpuhist.__file__).parent, quiet=2)
    pairs = options.pairs or (SHARED / "pairs" if (SHARED / "pairs").is_dir() else None)
    media = options.media or (SHARED / "media" if sections == ["quality"] and (SHARED / "media").is_dir() else None)
    content = Content(media, pairs)
    print(f"{machine()}\nframes: {content.origin}")
    for name in ["device"] if options.backend == "cuda" else sections:
        importlib.import_module(f"bench.{name}").run(content, options.only)


if __name__ == "__main__":
    main()
