"""The most load at which a policy still meets nearly all QoS. The reward plays no part in it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ofdma_env.core.arrays import Doubles, Integers
from ofdma_env.core.errors import InputError
from ofdma_env.evaluation.intervals import t_quantile
from ofdma_env.evaluation.scoring import EPISODES, WARMUP_FRAMES, Policy, evaluate
from ofdma_env.scenario import Scenario, ScenarioLike
from ofdma_env.scenario.fields import LEAST_RATE_BPS
from ofdma_env.traffic.flows import segment_flow_tables

QOS_SHARE = 0.95
MOST_FACTOR = 1024.0  # either way
RESOLUTIONS = (1.01, 1.03, 1.03)  # of the capacity, and of each end of its interval
RESAMPLES = 2000
LIGHTER = (0.5, 0.25)  # shares of the capacity at which QoS is tried too
USUAL_RUNS = 18


@dataclass(frozen=True)
class Capacity:
    """A policy's capacity, as a factor on all the loads and minimum rates of the scenario."""

    capacity: float | None
    """The largest that passed, within 1% of one that failed. 0 if none passed; None if all did."""
    capacity_ci: tuple[float, float | None] | None
    """Its 95% bootstrap interval over the episodes, if there are at least two."""
    curve: tuple[tuple[float, float], ...]
    """Each factor that was run, and the share of the flows that met their QoS there."""
    fails_below: tuple[float, ...] = ()
    """Those of at most half the capacity at which QoS failed all the same, the worst first."""


def find_capacity(
    make_policy: Callable[[Scenario], Policy],
    scenario: ScenarioLike = "mixed",
    *,
    qos_share: float = QOS_SHARE,
    episodes: int = EPISODES,
    seed: int = 0,
    frames: int | None = None,
    warmup: int = WARMUP_FRAMES,
    progress: Callable[[float], object] | None = None,
) -> Capacity:
    """Find the largest factor on the demand at which `qos_share` of the flows meet their QoS.

    The factor doubles or halves from 1, and is then bisected, always on the same episodes. Half and
    a quarter of the capacity are tried too, since a policy can fail at loads that it never saw.

    Args:
        make_policy: takes the scaled scenario and returns the policy for it, since a baseline
            derives its settings from the loads.
        scenario: a preset's name, the path of a TOML file, or a `Scenario`.
        qos_share: the share that must pass, of the flows that have requirements, over all episodes.
        episodes: how many run at each factor.
        seed: that of the first episode.
        frames: how many are scored in each episode; by default, the scenario's `episode_frames`.
        warmup: how many frames run before those.
        progress: called after each factor with about the share of the work that is done.

    Returns:
        The factor, where 1 is the scenario as given, with its interval and all that were tried.

    Raises:
        InputError: if no flow has a QoS requirement, or `qos_share` is not above 0 and at most 1.

    Examples:
        ```python
        import baselines
        from ofdma_env import find_capacity

        found = find_capacity(lambda scaled: baselines.make("mlwdf", scaled), "xr", episodes=4)
        print(found.capacity, found.capacity_ci)
        ```
    """
    scenario, counts = Scenario.load(scenario), dict[float, Integers]()
    least = require_demand(scenario, qos_share)
    factor: float | None = 1.0
    while factor is not None:
        scaled = scenario.scaled(factor)
        result = evaluate(
            make_policy(scaled), scaled, episodes=episodes, seed=seed, frames=frames, warmup=warmup
        )
        counts[factor] = np.array(result.episode_qos)
        if not counts[factor][:, 1].any():
            raise InputError("no flow with a QoS requirement was present in the scored frames")
        brackets = _brackets(counts, qos_share)
        factor = next(filter(None, map(_inside, brackets, RESOLUTIONS, [least] * 3)), None)
        factor = factor or _lighter(brackets[0][0], counts, least)
        if progress:
            progress(min(len(counts) / USUAL_RUNS, 0.99))
    (passed, failed), (low, _), (_, high) = brackets
    shares = {f: float(np.divide(*counts[f].sum(axis=0))) for f in sorted(counts)}
    light = [f for f in shares if f <= LIGHTER[0] * passed and shares[f] < qos_share - 1e-9]
    return Capacity(
        capacity=passed if failed < math.inf else None,
        capacity_ci=(low, high if high < math.inf else None) if episodes > 1 else None,
        curve=tuple(shares.items()),
        fails_below=tuple(sorted(light, key=shares.__getitem__)),
    )


def require_demand(scenario: Scenario, qos_share: float) -> float:
    """Refuse what has no capacity, and return the least factor that the scenario can take."""
    if not 0 < qos_share <= 1:
        raise InputError(f"the share of flows must be above 0 and at most 1, not {qos_share:g}")
    flows = segment_flow_tables(scenario)
    timed = (flows["max_loss"] < 1) | np.isfinite(flows["mean_delay_frames"])
    if not (timed | (flows["min_rate_bits"] > 0)).any():
        raise InputError("no flow has a QoS requirement, so any load would pass")
    rates_bps = np.r_[flows["min_rate_bits"], flows["max_deviation_bits"]] / scenario.radio.frame_s
    slowest_bps = float(rates_bps[rates_bps > 0].min(initial=math.inf))
    return max(1 / MOST_FACTOR, LEAST_RATE_BPS / slowest_bps)


def _lighter(capacity: float, counts: dict[float, Integers], least: float) -> float | None:
    """Return a factor well below the capacity that has yet to be run."""
    factors = (share * capacity for share in LIGHTER)
    return next((factor for factor in factors if factor >= least and factor not in counts), None)


def _brackets(counts: dict[float, Integers], qos_share: float) -> list[tuple[float, float]]:
    """Return the factors around the capacity, and around each end of its interval."""
    factors = sorted(counts)
    table = np.array([counts[factor] for factor in factors])  # [factor, episode, met or judged]
    episodes, rng = table.shape[1], np.random.default_rng(0)
    resamples = rng.multinomial(episodes, np.full(episodes, 1 / episodes), RESAMPLES)
    ranks = _last_passed(table, np.vstack([np.ones(episodes), resamples]), qos_share)
    tail = _tail(episodes)
    low, high = np.quantile(ranks[1:], [tail, 1 - tail], method="nearest")
    edges = [0.0, *factors, math.inf]
    return [(edges[r], edges[r + 1]) for r in (ranks[0], min(low, ranks[0]), max(high, ranks[0]))]


def _tail(episodes: int) -> float:
    """Return 2.5%, less what a bootstrap of so few episodes lacks in width (Hesterberg, 2015)."""
    degrees = max(episodes - 1, 1)
    return NormalDist().cdf(-t_quantile(degrees) * math.sqrt(episodes / degrees))


def _last_passed(table: Integers, weights: Doubles, qos_share: float) -> Integers:
    """Return for each weighting of the episodes the last factor that passes, counted from 1."""
    met, judged = weights @ table[..., 0].T, weights @ table[..., 1].T
    passed = met >= qos_share * judged - 1e-9
    ranks: Integers = np.where(passed, np.arange(1, len(table) + 1), 0).max(axis=1)
    return ranks


def _inside(bracket: tuple[float, float], resolution: float, least: float) -> float | None:
    """Return the next factor to run, unless the bracket is narrow or at an end of the range."""
    passed, failed = bracket
    if failed == math.inf:
        return 2 * passed if passed < MOST_FACTOR else None
    if passed == 0:
        return max(failed / 2, least) if failed > least else None
    return float(f"{math.sqrt(passed * failed):.4g}") if failed / passed > resolution else None
