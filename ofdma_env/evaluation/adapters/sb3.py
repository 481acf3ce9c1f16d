"""What a stable-baselines3 model, or its environment, tells of how it was trained."""

import copy
import sys
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_env.core.errors import InputError
from ofdma_env.evaluation.adapters.inputs import Stacking, Wrapper

_TRANSPARENT = {  # wrappers that change neither what the policy sees nor what its action does
    *("Monitor", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
    "PatchedTimeLimit",  # RL Zoo's
    *("RecordVideo", "RenderCollection", "HumanRendering", "Autoreset"),
    *("NormalizeReward", "ClipReward", "TransformReward"),
}
_TRANSPARENT_ON_VECTORS = {"VecMonitor", "VecCheckNan", "VecVideoRecorder"}
TRAINING_ATTRIBUTES = ("_last_obs", "_last_original_obs", "num_timesteps", "buffer_size")
"""The attributes of an algorithm that `saw_normalised` reads."""


def is_model(policy: Any) -> bool:
    """Tell whether this is an algorithm of stable-baselines3 or sb3-contrib, or its network."""
    if "stable_baselines3" not in sys.modules:
        return False
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    return isinstance(policy, BaseAlgorithm | BasePolicy)


def saw_normalised(model: Any) -> bool | None:
    """Tell whether a `VecNormalize` changed what a model saw in training; None if nothing shows.

    A model keeps its last observations, and some raw ones if it had a `VecNormalize`. That may have
    scaled only the rewards, and an off-policy algorithm keeps raw ones in any case.
    """
    seen, raw, steps, replay_size = (getattr(model, name, None) for name in TRAINING_ATTRIBUTES)
    if seen is not None and _outside(seen, model.observation_space):
        return True
    has_env = getattr(model, "env", None) is not None
    if raw is None:
        return False if steps or has_env else None
    if seen is None:  # loading with an environment clears them
        if has_env and model.get_vec_normalize_env():  # which then has norm_obs=False
            return False
        return None if replay_size else True
    if _shares_a_value(seen, raw):
        return False
    return None if replay_size and has_env else True  # its wrappers may change every value


def _outside(seen: Any, space: Any) -> bool:
    if isinstance(seen, dict):
        return any(_outside(seen[key], space[key]) for key in seen)
    if not isinstance(space, gym.spaces.Box):
        return False
    return bool(np.any((seen < space.low - 1e-3) | (seen > space.high + 1e-3)))


def _shares_a_value(seen: Any, raw: Any) -> bool:
    """Raw observations of any two frames share some, such as `present`. Normalising leaves none."""
    if isinstance(seen, dict):
        if any(seen[key].dtype != raw[key].dtype for key in seen):  # some became float32
            return False
        return any(_shares_a_value(seen[key], raw[key]) for key in seen)
    newest = seen[tuple(slice(-length, None) for length in raw.shape)]  # of stacked frames
    return newest.shape == raw.shape and bool(np.any((newest == raw) & (raw != 0)))


def vector_steps(env: Any) -> tuple[list[Any], Any]:
    """Return the normalisers and stacks around a vector, in order, and what is inside."""
    from stable_baselines3.common.vec_env import VecEnvWrapper, VecFrameStack, VecNormalize

    steps: list[Any] = []
    while isinstance(env, VecEnvWrapper):
        if isinstance(env, VecNormalize):
            steps += [env] if env.norm_obs else []
        elif isinstance(env, VecFrameStack):
            steps.append(Stacking(env.stacked_obs.n_stack, _channels_order(env.stacked_obs)))
        elif type(env).__name__ not in _TRANSPARENT_ON_VECTORS:
            raise InputError(
                f"the model's environment has a {type(env).__name__}, whose effect is not known. "
                "Say what it saw with wrappers=, normalize= and frame_stack="
            )
        env = env.venv
    return steps[::-1], env


def _channels_order(stack: Any) -> Any:
    if hasattr(stack, "sub_stacked_observations"):
        return {key: _channels_order(one) for key, one in stack.sub_stacked_observations.items()}
    return "first" if stack.channels_first else "last"


def single_wrappers(vector: Any) -> list[Wrapper]:
    """Return what puts copies of the wrappers of a vector's environments around another one."""
    if hasattr(vector, "batch"):  # the native batch has none
        return []
    if not hasattr(vector, "envs"):  # in other processes, from which only their names can be had
        *names, _ = vector.env_method("__str__", indices=0)[0].partition("OFDMAEnv")[0].split("<")
        if seen := [name for name in names if name and name not in _TRANSPARENT]:
            raise InputError(
                f"the model's environments are wrapped in {', '.join(seen)}, in other processes. "
                "Pass them as wrappers=, or wrappers=[] if they change no observation or action"
            )
        return []
    env, wrappers = vector.envs[0], list[Wrapper]()
    while isinstance(env, gym.Wrapper):
        if type(env).__name__ not in _TRANSPARENT:
            wrappers.append(partial(_copy_around, env))
        env = env.env
    return wrappers[::-1]


def _copy_around(wrapper: gym.Wrapper[Any, Any, Any, Any], env: Any) -> gym.Env[Any, Any]:
    """Return a copy of a wrapper around this environment. It learns no more statistics."""
    replaced = {id(wrapper.env): env, id(wrapper.unwrapped): env.unwrapped}
    try:
        copied = copy.deepcopy(wrapper, replaced)
    except Exception as error:  # objects that cannot be copied raise errors of every kind
        name = type(wrapper).__name__
        raise InputError(f"the model's {name} cannot be copied ({error}); pass wrappers=") from None
    if isinstance(copied, gym.wrappers.NormalizeObservation):
        copied.update_running_mean = False
    return copied
