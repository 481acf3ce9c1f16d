"""A colour, a marker and a dash for each policy. They depend on its name, and so stay with it."""

import zlib
from collections.abc import Iterable
from typing import Any

import baselines
from ofdma_env.core.plots import COLOURS

BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK, GREY = COLOURS
_FAMILIAR = {
    "agent": BLACK,
    "lyapunov": BLUE,
    "dual": GREEN,
    "mlwdf": RED,
    "hinf": PINK,
    "pf": ORANGE,
    "kim": SKY,
    "bound": GREY,
}
_HUES = (BLUE, RED, GREEN, PINK, ORANGE, SKY)
_SHAPES = (("s", "--"), ("^", ":"), ("v", "-."), ("H", (0, (8, 2))))
_OWN_MARKERS = "DPX*"
_VARIANT_MARKERS = "<>phd8"

Style = dict[str, Any]


def styles_for(names: Iterable[str], agents: Iterable[str] = ()) -> dict[str, Style]:
    """Return the keywords of `plot` for each. A lone agent is black, like the shipped one."""
    names, agents, styles = sorted(set(names)), set(agents), dict[str, Style]()
    rest = [name for name in baselines.names() if name not in _FAMILIAR]
    for name in names:
        scheme, _, variant = name.lower().partition("@")
        if scheme in _FAMILIAR:
            style = _style(_FAMILIAR[scheme], "o", "-")
        elif scheme in rest:
            shape, hue = divmod(rest.index(scheme), len(_HUES))
            style = _style(_HUES[hue], *_SHAPES[shape % len(_SHAPES)])
        elif agents == {name}:
            style = _style(BLACK, "D", "-")
        else:
            first = zlib.crc32(name.encode(errors="replace"))
            choices = [_own_style(first + step) for step in range(len(_HUES) * len(_OWN_MARKERS))]
            style = next((one for one in choices if one not in styles.values()), choices[0])
        if variant not in ("", "tuned"):
            shapes = [{"marker": shape} for shape in _VARIANT_MARKERS]
            style |= shapes[sum(other.startswith(f"{scheme}@") for other in styles) % len(shapes)]
        styles[name] = style | ({"markerfacecolor": "white", "linewidth": 0.7} if variant else {})
    return styles


def _own_style(number: int) -> Style:
    marker = _OWN_MARKERS[number // len(_HUES) % len(_OWN_MARKERS)]
    return _style(_HUES[number % len(_HUES)], marker, (0, (5, 1, 1, 1, 1, 1)))


def _style(colour: str, marker: str, dashes: Any) -> Style:
    return {"color": colour, "marker": marker, "linestyle": dashes}
