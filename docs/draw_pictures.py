"""Draws the docs' pictures from the demo scene: python docs/draw_pictures.py"""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

import gpuhist
from gpuhist.views.demo import scene

SHEETS = {
    "global": ["stretch", "equalize", "gamma:exponent=0.5"],
    "local": ["clahe:clip_limit=4", "local_equalize:size=127,clip_limit=4", "local_normalize:size=63"],
    "lighting": [
        "homomorphic:low=0.3,cutoff=1.5",
        "local_enhance:size=15,gain=2,mean_range=0..0.7",
        "pseudocolor:colormap=magma",
    ],
}


def keep(source: Path, name: str) -> None:
    Image.open(source).convert("RGB").save(Path(__file__).parent / "pictures" / f"{name}.jpg", quality=88)


with tempfile.TemporaryDirectory() as folder:
    subprocess.run([sys.executable, "-m", "gpuhist", "demo", "-o", folder], check=True)
    keep(Path(folder, "before-after.png"), "demo")
    for name, steps in SHEETS.items():
        gpuhist.compare(next(scene(shade=0.17, sun=0.45)), steps, color="gain").savefig(
            Path(folder, "sheet.png"), dpi=85
        )
        keep(Path(folder, "sheet.png"), name)
