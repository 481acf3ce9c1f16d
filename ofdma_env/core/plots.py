"""Draw curves to a file. Matplotlib loads only when one is drawn."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

from numpy.typing import ArrayLike

from ofdma_env.core.files import write_atomically

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "osD^vP*X"
MOST_MARKED_POINTS = 30


@dataclass(frozen=True)
class Plot:
    """Curves on one pair of axes."""

    title: str
    x_label: str
    y_label: str
    curves: Mapping[str, tuple[ArrayLike, ArrayLike]]
    """The x and y of each, by its label."""
    dashed: Sequence[str] = ()
    """The labels of curves that are targets or references, and not measurements."""
    log_y: bool = False
    plain_text: bool = False
    """Whether the title and the labels are a user's, in which $ starts no formula."""

    def save(self, path: Path) -> None:
        """Draw it, in the format of the path's suffix."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7.5, 3.8), layout="constrained")
        axes = figure.subplots()
        styles = zip(cycle(COLOURS), cycle(MARKERS))
        for (label, (x, y)), (colour, marker) in zip(self.curves.items(), styles, strict=False):
            (line,) = axes.plot(x, y, color=colour, label=label, linewidth=1.3)
            if label in self.dashed:
                line.set_linestyle("--")
            elif len(line.get_xydata()) <= MOST_MARKED_POINTS:  # type: ignore[arg-type]
                line.set(marker=marker, markersize=4)
        axes.set(xlabel=self.x_label, ylabel=self.y_label)
        if self.log_y:
            axes.set_yscale("log", nonpositive="mask")
        axes.set_title(self.title, loc="left", fontsize=11, parse_math=not self.plain_text)
        axes.grid(alpha=0.3)
        legend = figure.legend(
            axes.lines, self.curves, loc="outside right center", frameon=False, fontsize=9
        )
        for text in legend.get_texts():
            text.set_parse_math(not self.plain_text)
        picture = io.BytesIO()
        figure.savefig(picture, format=path.suffix[1:].lower(), dpi=100)
        write_atomically(path, picture.getvalue())
