"""The settings of a training run."""

from pydantic import Field

from ofdma_env.table import TopTable


class Recipe(TopTable):
    """How to train. The defaults are those of `ofdma train`."""

    steps: int = Field(default=2_500_000, ge=1)
    """Frames to train on, over all cells; rounded up to whole rollouts."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    worlds: int = Field(default=64, ge=1, le=2**16)
    """Different episodes that run side by side."""
    twins: int = Field(default=4, ge=1, le=64)
    """Cells that run each of those episodes, with different exploration noise."""
    episode_frames: int = Field(default=1000, ge=1)
    """The longest that a training episode lasts. Short ones show the agent more sets of users."""
    rollout_frames: int = Field(default=64, ge=2)
    """Frames from each cell between updates."""
    batch_frames: int = Field(default=512, ge=2)
    """Frames in a gradient step."""
    epochs: int = Field(default=1, ge=1)
    learning_rate: float = Field(default=2e-3, gt=0)
    """At the start. It falls linearly towards 0."""
    gamma: float = Field(default=0.99, ge=0, le=1)
    gae_lambda: float = Field(default=0.98, ge=0, le=1)
    log_std: float = Field(default=-3.3, ge=-10, le=1)
    """Of the exploration noise. It is fixed, since a learned one collapses early."""
    width: int = Field(default=32, ge=1, le=4096)
    """Units in each layer of the shared networks."""
    water_filling: bool | None = None
    """Whether the action spreads power; by default, on the Shannon link."""
    backoff: bool | None = None
    """Whether the action has a rate back-off; by default, where estimates have an error."""
    olla: bool | None = None
    """Whether the outer loop adapts the link; by default, with reports or a waterfall."""
