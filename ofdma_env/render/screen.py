"""The render modes of both environments."""

import logging
import sys
from typing import Any

from ofdma_env.core.errors import InputError, unknown
from ofdma_env.sim.simulator import Simulator

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 20}


class Screen:
    """Hands out pictures or shows them, as its mode says."""

    def __init__(self, mode: str | None) -> None:
        if mode is not None and mode not in METADATA["render_modes"]:
            raise InputError(unknown("render_mode", mode, METADATA["render_modes"]))
        self._mode = mode
        self._image: Any = None  # in a window
        self._output: Any = None  # in a notebook

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_image": None, "_output": None}

    def follow(self, simulator: Simulator) -> None:
        """Bring the window up to date, in the mode that has one."""
        if self._mode == "human":
            self.render(simulator)

    def render(self, simulator: Simulator) -> tuple[Any, ...] | None:
        """Return a picture of each cell, or show that of the first."""
        if self._mode is None:
            return None
        from ofdma_env.render.panels import draw_cells

        if self._mode == "rgb_array":
            return tuple(draw_cells(simulator))
        show = self._show_inline if _in_notebook() else self._show
        show(next(draw_cells(simulator)))
        return None

    def _show_inline(self, picture: Any) -> None:
        from IPython.display import display
        from PIL import Image

        if self._output is None:
            self._output = display(Image.fromarray(picture), display_id=True)
        else:
            self._output.update(Image.fromarray(picture))

    def _show(self, picture: Any) -> None:
        from matplotlib import pyplot

        if self._image is None:
            height, width, _ = picture.shape
            figure = pyplot.figure("ofdma-env", figsize=(width / 100, height / 100), dpi=100)
            if figure.canvas.required_interactive_framework is None:
                pyplot.close(figure)
                self._mode = None  # Gymnasium's checker tries every mode, so this cannot raise
                logging.getLogger("ofdma_env").warning(
                    "render_mode='human' needs a display, and Tk or Qt, so nothing will be shown"
                )
                return
            self._image = figure.figimage(picture)
            figure.show()
        if pyplot.fignum_exists(self._image.figure.number):  # the user may have closed it
            self._image.set_data(picture)
            self._image.figure.canvas.draw_idle()
            self._image.figure.canvas.start_event_loop(1 / METADATA["render_fps"])

    def close(self) -> None:
        """Close the window. In a notebook the last picture stays, and the next gets a new place."""
        self._output = None
        if self._image is not None:
            from matplotlib import pyplot

            pyplot.close(self._image.figure)
            self._image = None


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")
