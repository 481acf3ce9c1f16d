"""The settings that every scheduler has. A scheme's own are a subclass of these."""

from typing import Literal

from pydantic import Field

from ofdma_env.core.table import TopTable


class Settings(TopTable):
    """The settings that every scheduler has."""

    defaults: Literal["v1", "v2"] | None = None
    """An earlier release, whose defaults then take the place of today's."""
    admitted_load: float | None = Field(default=None, gt=0)
    """The load beyond which the heaviest flows are refused; see `baselines.common.admission`."""
    burst_load: float | None = Field(default=None, gt=0)
    """The load beyond which the heaviest bursts get only what lighter flows leave."""
    backoff_sigmas: float = Field(default=1.0, ge=0)
    """How many standard deviations of the estimation error to take off each amplitude."""
    margin_db: float | None = Field(default=None, ge=-20, le=40)
    """A fixed margin to take off each SNR; by default, one that undoes the CQI's rounding down."""
    olla: bool | None = None
    """Whether to run outer-loop link adaptation; by default, where the estimate can mislead."""
    olla_target: float | None = Field(default=None, gt=0, lt=1)
    """One BLER for OLLA to steer every user to, in place of the next two."""
    olla_fresh_target: float = Field(default=0.02, gt=0, lt=1)
    """The BLER target of a user whose reports hold until they are used."""
    olla_stale_target: float | None = Field(default=0.33, gt=0, lt=1)
    """That of one whose reports say nothing by then. With None, all share a derived target."""
    olla_loss_share: float = Field(default=0.6, gt=0, le=10)
    """The share of a heavy flow's loss budget that block errors may take. It caps those targets."""
    olla_step_db: float = Field(default=0.05, gt=0, le=10)
    """What a block error adds to a user's margin. Feedback is late, so large steps overshoot."""
    retry_rounds: float = Field(default=1.0, ge=0, le=1000)
    """With CSI reports or a BLER curve, the retransmissions to leave time for in a deadline."""
    prediction: bool = True
    """Whether to pull late CSI towards their mean, as far as they have proved unreliable."""
    caution: float = Field(default=0.65, ge=0, le=5)
    """Deviations of what that prediction leaves unknown, to take off each amplitude."""
    follow_steps: bool = True
    """Whether the prediction starts afresh after a step in a user's mean SNR, which would
    otherwise pass for very deep fading."""
    fit_blocks: bool = True
    """On the NR link, whether to fit the allocation to one MCS for each user."""
    steady_power: bool = True
    """In a network, whether to keep even power, so that neighbours' reports of it stay true."""
