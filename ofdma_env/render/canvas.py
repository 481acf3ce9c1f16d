"""A few shapes on a picture. They are drawn at twice the size, so that edges come out smooth."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

SCALE = 2
INK, FAINT, TRACK, PAPER = (30, 30, 30), (110, 110, 110), (238, 238, 238), (255, 255, 255)

Colour = tuple[int, ...]
Pixels = NDArray[np.uint8]


class Rect(NamedTuple):
    """A rectangle in pixels, from the top left."""

    left: float
    top: float
    right: float
    bottom: float


class Canvas:
    """A white picture."""

    def __init__(self, width: int, height: int) -> None:
        self._image = Image.new("RGB", (SCALE * width, SCALE * height), PAPER)
        self._pen = ImageDraw.Draw(self._image)

    def text(
        self,
        x: float,
        y: float,
        words: str,
        anchor: str = "ls",
        size: int = 11,
        ink: Colour = FAINT,
    ) -> None:
        """Write one line. The anchor is Pillow's: "ls" is the left end of the baseline."""
        self._pen.text((SCALE * x, SCALE * y), " ".join(words.split()), ink, _font(size), anchor)

    def box(self, box: Rect, colour: Colour) -> None:
        """Fill a rectangle."""
        self._pen.rectangle(_scaled(*box), colour)

    def line(self, box: Rect, colour: Colour, width: float = 1) -> None:
        """Draw the diagonal of a rectangle."""
        self._pen.line(_scaled(*box), colour, max(round(SCALE * width), 1))

    def disc(self, x: float, y: float, radius: float, fill: Colour, edge: Colour) -> None:
        """Draw a circle."""
        corners = _scaled(x - radius, y - radius, x + radius, y + radius)
        self._pen.ellipse(corners, fill, edge, SCALE)

    def paste(self, box: Rect, pixels: Pixels) -> None:
        """Stretch `pixels[row, column, RGB]` over a rectangle."""
        left, top, right, bottom = map(round, _scaled(*box))
        size = right - left, bottom - top
        patch = Image.fromarray(pixels).resize(size, Image.Resampling.NEAREST)
        self._image.paste(patch, (left, top))

    def pixels(self) -> Pixels:
        """Return the picture as `[row, column, RGB]`."""
        return np.array(self._image.reduce(SCALE))


def _scaled(*values: float) -> list[float]:
    return [SCALE * float(value) for value in values]


@functools.cache
def _font(size: int) -> Any:
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    return ImageFont.truetype(path, SCALE * size)
