"""The environment ids: `OFDMA-v0`, and one such as `OFDMA-Mixed-v0` for each preset."""

import gymnasium as gym

from ofdma_env.scenario import preset_names

_ACRONYMS = ("csi", "nr", "xr")


def preset_id(name: str) -> str:
    """Return the id of a preset."""
    words = (word.upper() if word in _ACRONYMS else word.title() for word in name.split("-"))
    return f"OFDMA-{''.join(words)}-v0"


def register_ids() -> None:
    """Register every id with Gymnasium."""
    presets = {preset_id(name): name for name in preset_names()}
    for env_id, scenario in {"OFDMA-v0": "mixed", **presets}.items():
        gym.register(
            env_id,
            entry_point="ofdma_env.env:OFDMAEnv",
            vector_entry_point="ofdma_env.vector:OFDMAVectorEnv",
            kwargs={"scenario": scenario},
        )
