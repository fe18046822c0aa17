"""The demo scene: a street at dusk, dim and lit from one side, with a passing tram."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..base.arrays import Array
from ..io.safe import whole_or_nothing

WIDTH, HEIGHT, FRAMES, RATE = 640, 360, 60, 30


def _street() -> Image.Image:
    """The scene in full light, at twice the size."""
    rng = np.random.default_rng(7)
    sky = np.linspace((120, 160, 225), (250, 215, 180), 2 * HEIGHT)[:, None].repeat(2 * WIDTH, axis=1)
    image = Image.fromarray(sky.astype(np.uint8))
    draw, left = ImageDraw.Draw(image), -20
    hills = [(x, 330 + 45 * np.sin(x / 170) + 18 * np.sin(x / 53)) for x in range(0, 2 * WIDTH + 8, 8)]
    draw.polygon([*hills, (2 * WIDTH, 600), (0, 600)], (95, 125, 115))
    walls = [(205, 120, 95), (225, 200, 150), (130, 160, 175), (190, 165, 175), (165, 180, 130), (215, 165, 100)]
    for index, sign in enumerate(["BAKERY", "BOOKS", "HOTEL", "CAFE", "MUSIC", "POST", "TOYS"]):
        width, top, wall = int(rng.integers(170, 205)), int(rng.integers(190, 340)), walls[index % len(walls)]
        draw.rectangle((left, top, left + width, 600), wall)
        for y in range(top, 600, 12):
            draw.line((left, y, left + width, y), tuple(part - 22 for part in wall), 2)
        draw.polygon([(left - 6, top), (left + width // 2, top - 60), (left + width + 6, top)], (95, 65, 60))
        for y in range(top + 22, 440, 66):
            for x in range(left + 20, left + width - 40, 52):
                draw.rectangle(
                    (x, y, x + 30, y + 44), (250, 230, 150) if rng.random() < 0.3 else (50, 65, 90), (240, 240, 235), 3
                )
        draw.rectangle((left + 14, 486, left + width - 14, 526), (45, 55, 60))
        draw.text((left + width // 2, 506), sign, (245, 240, 220), ImageFont.load_default(30), "mm")
        draw.rectangle((left + width // 2 - 22, 536, left + width // 2 + 22, 600), (85, 55, 40))
        left += width + 6
    draw.rectangle((0, 600, 2 * WIDTH, 2 * HEIGHT), (70, 70, 75))
    for row, y in enumerate(range(603, 2 * HEIGHT, 15)):
        for x in range(-14 * (row % 2), 2 * WIDTH, 28):
            draw.rounded_rectangle((x, y, x + 24, y + 11), 4, (int(rng.integers(115, 165)),) * 3)
    return image


def scene(count: int = FRAMES, shade: float = 0.12, sun: float = 0.16) -> Iterator[Array]:
    """uint8 RGB frames. `shade` is the light everywhere, and `sun` what is added on the left."""
    street, rng = _street(), np.random.default_rng(8)
    y, x = np.indices((HEIGHT, WIDTH))[..., None] / WIDTH
    light = shade + sun * np.exp(-((x - 0.08) ** 2 + (y - 0.25) ** 2) / 0.14)
    for index in range(count):
        image, left = street.copy(), 300 + 9 * index
        draw = ImageDraw.Draw(image)
        draw.rounded_rectangle((left, 560, left + 300, 672), 16, (235, 195, 60))
        for place in range(left + 18, left + 270, 56):
            draw.rectangle((place, 576, place + 42, 616), (60, 85, 115))
        for place in (left + 45, left + 215):
            draw.ellipse((place, 652, place + 40, 692), (30, 30, 32))
        lit = np.asarray(image.reduce(2)) * light + rng.normal(0.5, 0.5, light.shape)
        yield lit.clip(0, 255).astype(np.uint8)


def write_clip(path: Path, overwrite: bool) -> None:
    import av

    with whole_or_nothing(path, overwrite) as scratch, av.open(f"file:{scratch}", "w", format="mp4") as output:
        stream = output.add_stream("libx264", RATE, {"crf": "8", "preset": "veryfast"}, width=WIDTH, height=HEIGHT)
        for frame in scene():
            output.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="rgb24")))
        output.mux(stream.encode(None))


def write_picture(before: Path, after: Path, path: Path, overwrite: bool) -> None:
    """The middle frames of two clips, side by side. It needs no Matplotlib."""
    import av

    picture = Image.new("RGB", (2 * WIDTH + 8, HEIGHT), "white")
    for place, (clip, label) in enumerate([(before, "before"), (after, "after")]):
        with av.open(f"file:{clip.absolute()}") as source:
            picture.paste(list(source.decode(video=0))[FRAMES // 2].to_image(), (place * (WIDTH + 8), 0))
        corner = (place * (WIDTH + 8) + 12, 8)
        ImageDraw.Draw(picture).text(
            corner, label, "white", ImageFont.load_default(22), stroke_width=2, stroke_fill="black"
        )
    with whole_or_nothing(path, overwrite) as scratch:
        picture.save(scratch, "PNG")
