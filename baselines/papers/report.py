"""What a paper's experiments find: claims with verdicts, plots and tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, SupportsFloat, TypeVar

from ofdma_env.core.plots import Plot

ClaimSource = Literal["paper", "reference"]
Size = TypeVar("Size")


@dataclass(frozen=True)
class Claim:
    """A published result beside ours."""

    paper: str
    claim: str
    published: float | str
    measured: float | str
    holds: bool
    tolerance: str | None
    """The criterion, if we must reach it. Otherwise the claim is only reported, and may fail."""
    source: ClaimSource
    """A "reference" is not in the paper: it follows from its scheme and our assumptions."""
    criterion: str = ""
    """What the verdict came from."""


@dataclass
class Report:
    """Collects the findings about one paper."""

    paper: str
    quick: bool
    claims: list[Claim] = field(default_factory=list)
    plots: dict[str, Plot] = field(default_factory=dict)
    tables: dict[str, list[Sequence[float | str]]] = field(default_factory=dict)
    """Rows, of which the first is the heading."""

    @classmethod
    def join(cls, paper: str, quick: bool, parts: Iterable["Report"]) -> "Report":
        """Return the findings of several experiments together."""
        whole = cls(paper, quick)
        for part in parts:
            whole.claims += part.claims
            whole.plots |= part.plots
            whole.tables |= part.tables
        return whole

    def size(self, full: Size, quick: Size) -> Size:
        """Choose how large an experiment is."""
        return quick if self.quick else full

    def near(
        self,
        claim: str,
        published: float,
        measured: SupportsFloat,
        *,
        percent: float | None = None,
        within: float = 0.0,
        source: ClaimSource = "paper",
        required: bool = True,
    ) -> None:
        """Require a figure to be within so many percent of the published one, or so far from it."""
        reach = within if percent is None else abs(published) * percent / 100
        tolerance = f"+-{within:g}" if percent is None else f"{percent:g}%"
        holds = abs(float(measured) - published) <= reach
        add = self.require if required else self.note
        add(claim, published, measured, holds, tolerance, source)

    def require(
        self,
        claim: str,
        published: float | str,
        measured: SupportsFloat | str,
        holds: object,
        tolerance: str | None,
        source: ClaimSource = "paper",
    ) -> None:
        """Add a claim whose verdict is already known. With a tolerance, it must hold."""
        self.note(claim, published, measured, holds, tolerance or "", source)
        self.claims[-1] = replace(self.claims[-1], tolerance=tolerance)

    def note(
        self,
        claim: str,
        published: float | str,
        measured: SupportsFloat | str,
        holds: object,
        criterion: str = "",
        source: ClaimSource = "paper",
    ) -> None:
        """Add a claim that we test but need not confirm."""
        value = measured if isinstance(measured, str) else float(measured)
        self.claims.append(
            Claim(self.paper, claim, published, value, bool(holds), None, source, criterion)
        )


def listed(values: Iterable[SupportsFloat], digits: int = 3) -> str:
    """Write a few numbers on one line."""
    return ", ".join(f"{float(value):.{digits}g}" for value in values)
