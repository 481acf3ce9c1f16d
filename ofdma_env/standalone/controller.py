"""Any policy as a stand-alone MAC scheduler, for another simulator or a real stack."""

import inspect
import logging
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ofdma_env.compiled.chain import Chain
from ofdma_env.core.errors import InputError
from ofdma_env.evaluation.adapters.inputs import Prepared, one_at_a_time, takes_masks
from ofdma_env.evaluation.adapters.preparation import prepare
from ofdma_env.evaluation.scoring import Policy, require_policy
from ofdma_env.mac.harq import round_trip_frames
from ofdma_env.mac.nr.processes import process_count
from ofdma_env.phy.link import MAX_SNR
from ofdma_env.scenario import Scenario, ScenarioLike
from ofdma_env.sim.frame import frame_stages
from ofdma_env.sim.interface import Interface, interface_of
from ofdma_env.sim.links.base import link_model
from ofdma_env.sim.links.nr import NrLink
from ofdma_env.sim.simulator import Simulator
from ofdma_env.standalone.stages import Told, handing_over_stage, stack_surroundings
from ofdma_env.traffic.churn import users_can_leave
from ofdma_env.traffic.queues import MAX_BATCHES

TOP_CQI = 15
OLDEST_REPORT_S = 1.0  # unless the scenario's are older; more is probably in milliseconds
OVERDUE_ROUND_TRIPS = 10


class TransportBlock(NamedTuple):
    """What one user is to be sent in a TTI."""

    user: int
    """The user's index in the scenario."""
    process: int
    """The HARQ process, which its acknowledgement must name."""
    attempt: int
    """1 for new data. A later one repeats the block that the process holds."""
    mcs: int
    """The MCS index."""
    resources: tuple[int, ...]
    """The indices of its resource block groups, in rising order."""
    powers: tuple[float, ...]
    """The power on each of those, where 1 is even power."""
    flow_bits: dict[int, float]
    """How the user's flows share the block's bits, by their indices. It includes any padding."""


class Controller:
    """A policy with all that the environment puts around it, but no channel and no traffic.

    It keeps the HARQ processes, OLLA, the QoS meters and the features, and runs the allocator and
    block fitting. Those are the simulator's own code, so it grants what the environment would.

    Args:
        policy: anything that `evaluate` takes, except a model that needs Gymnasium wrappers.
        scenario: the carrier, the users and their flows. It needs the NR or the LTE link and
            `[harq]`. Its `episode_frames` is no limit.

    Raises:
        InputError: if the policy or the scenario cannot be run so.

    Examples:
        ```python
        import baselines
        from ofdma_env import Controller

        controller = Controller(baselines.make("mlwdf", "lte"), "lte")
        blocks = controller.step(cqi=9, cqi_age_s=0.007, mean_snr_db=12, buffer_bits=16000)
        print(blocks[0].resources, blocks[0].mcs)
        ```
    """

    def __init__(self, policy: Policy, scenario: ScenarioLike) -> None:
        if isinstance(policy, str) or inspect.isfunction(policy):
            raise InputError(
                "make the policy first, with baselines.make or baselines.from_priority"
            )
        require_policy(policy)
        scenario = Scenario.load(scenario)
        self._policy = prepare(policy, scenario, {})
        interface = Interface.of(scenario, **interface_of(self._policy))
        if isinstance(self._policy, Prepared) and self._policy.wrappers:
            raise InputError("a Controller has no environment for this model's wrappers to wrap")
        if reason := _why_not(scenario, interface):
            raise InputError(f"a Controller {reason}")
        self._mac = _Mac(scenario.replace(episode_frames=MAX_BATCHES), interface, envs=1)
        self._masked = self._mac.action.chooses_flows and takes_masks(policy)
        self._state, self._frame = None, 0
        self._awaited: dict[tuple[int, int], int] = {}  # each process, and when it was sent
        self._overdue_frames = OVERDUE_ROUND_TRIPS * round_trip_frames(scenario)
        reports = scenario.reports
        usual_s = (reports.period_s or 0) + reports.delay_s if reports else 0
        self._oldest_report_s = max(2 * usual_s, OLDEST_REPORT_S)

    def step(
        self,
        *,
        cqi: ArrayLike,
        cqi_age_s: ArrayLike,
        mean_snr_db: ArrayLike,
        buffer_bits: ArrayLike,
        acks: Iterable[tuple[int, int, bool]] = (),
    ) -> list[TransportBlock]:
        """Schedule one TTI. Call it in every TTI, those of the uplink too.

        Each array is broadcast, so one number can stand for all.

        Args:
            cqi: `[user, resource]`: the last CQI that was reported, from 0 to 15.
            cqi_age_s: `[user]`: from the TTI that it measured to the one that is scheduled now, in
                seconds.
            mean_snr_db: `[user]`: the SNR without fast fading, as RSRP gives it.
            buffer_bits: `[flow]`: what waits for its first transmission, or NaN if there is no
                new report. Any gain counts as one new packet. That of a full buffer is ignored.
            acks: `(user, process, decoded)` for each feedback since the last call. Every block
                needs one. Pass a NACK for any that did not come in time.

        Returns:
            The blocks to send, retransmissions included.

        Raises:
            InputError: if an argument is not valid, and then nothing has changed; or if the
                policy's action is not.
        """
        mac, known, told = self._mac, self._mac.world.known, self._mac.told
        cqis = _read("cqi", cqi, told.snr.shape, 0, TOP_CQI)
        ages_s = _read("cqi_age_s", cqi_age_s, told.snr.shape[:1], 0, self._oldest_report_s)
        means_db = _read("mean_snr_db", mean_snr_db, told.snr.shape[:1], -200, 200)
        buffers = _read("buffer_bits", buffer_bits, told.buffer_bits.shape, 0, 1e18, gaps=True)
        if (cqis % 1).any():
            raise InputError("cqi must be whole numbers")
        self._take(acks)
        told.snr[:], told.buffer_bits[:] = mac.cqi_snrs[cqis.astype(int)], buffers
        known.report_ages[0] = np.rint(ages_s / mac.scenario.radio.frame_s)
        known.mean_snrs[0] = np.minimum(10 ** (means_db / 10), MAX_SNR)
        (mac.advancing if self._frame else mac.opening).run(0, 1)
        if self._frame % mac.interface.hold_frames == 0:
            self._decide()
        mac.sending.run(0, 1)
        self._frame += 1
        blocks = mac.blocks()
        self._awaited |= {(block.user, block.process): self._frame for block in blocks}
        if self._frame - next(iter(self._awaited.values()), self._frame) == self._overdue_frames:
            self._overdue_frames = -1  # so that it is said once
            logging.getLogger("ofdma_env").warning(
                "ofdma-env: a block's feedback is long overdue. It holds its HARQ process until "
                "acks has its ACK or NACK."
            )
        return blocks

    def _take(self, acks: Iterable[tuple[int, int, bool]]) -> None:
        try:
            given = [(user, process, decoded) for user, process, decoded in acks]
        except (TypeError, ValueError):
            raise InputError("acks must be a list of (user, process, decoded)") from None
        heard = {}
        for user, process, decoded in given:
            if (user, process) not in self._awaited or (user, process) in heard:
                raise InputError(f"acks: process {process} of user {user} awaits no feedback")
            heard[int(user), int(process)] = 1 if decoded else -1
        for place, ack in heard.items():
            self._mac.told.acks[place] = ack
            del self._awaited[place]

    def _decide(self) -> None:
        self._mac.describing.run(0, 1)
        try:
            self._ask()
        except Exception as failure:
            if self._frame:
                raise
            self._policy = one_at_a_time(self._policy)  # as `evaluate` does
            try:
                self._ask()
            except Exception:
                raise failure from None

    def _ask(self) -> None:
        mac = self._mac
        masks = {"action_masks": mac.action_masks()} if self._masked else {}
        starts = np.array([self._frame == 0])
        actions, state = self._policy.predict(
            mac.observe(), state=self._state, episode_start=starts, deterministic=True, **masks
        )
        mac.hold(actions)
        self._state = state


class _Mac(Simulator):
    """One cell, whose frame is cut in two where the stack takes the blocks."""

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in super().__getstate__().items() if not isinstance(v, Chain)}

    def connect(self) -> None:
        world, scenario, link = self.world, self.scenario, self.world.scheduler.mac.model
        assert isinstance(link, NrLink)
        self.cqi_snrs = np.insert(link.cqi_table(world.channel.reports.subband_resources)[0], 0, 0)
        self.told = Told(
            snr=np.zeros((scenario.num_users, scenario.radio.resources), np.float32),
            buffer_bits=np.zeros(scenario.num_flows),
            acks=np.zeros((scenario.num_users, process_count(scenario)), np.int64),
        )
        frame = frame_stages(world, stack_surroundings(world, link, self.told))
        handing_over = handing_over_stage(world, world.link_state)
        self.sending = Chain([*frame.deciding, *frame.sending, handing_over])
        self.opening, self.advancing = Chain(frame.opening), Chain(frame.serving + frame.opening)
        self.describing = Chain(frame.describing)
        self._features, self._unseen = world.scheduler.observed_features, None
        self._lowest_mcs, self._users = link.formats.lowest_mcs, scenario.flow_users

    def hold(self, actions: Any) -> None:
        """Take the action for the coming frames."""
        self.world.scheduler.mac.actions[:] = self._begin_step(actions, (1, *self.action_shape))

    def blocks(self) -> list[TransportBlock]:
        """Return those of the frame in hand."""
        grants, (processes, segments, *_) = self.world.scheduler.mac.grants, self.world.link_state
        users, powers = self._users, dict[int, dict[int, float]]()
        for flow, resource, _, power, _ in grants.assignments[0, : grants.lengths[0]].tolist():
            powers.setdefault(users[flow], {})[resource] = power
        blocks = []
        for user, own in sorted(powers.items()):
            ue = processes.ues[0, user]
            process, flows = int(ue["sending"]), range(ue["first_flow"], ue["end_flow"])
            block = processes.blocks[0, user, process]
            form = int(block["attempts"]), self._lowest_mcs + int(block["mcs"])
            resources, by_resource = zip(*sorted(own.items()), strict=True)
            bits = {flow: segments.granted_bits.item(0, flow, process) for flow in flows}
            blocks.append(TransportBlock(user, process, *form, resources, by_resource, bits))
        return blocks


def _why_not(scenario: Scenario, interface: Interface) -> str | None:
    if not isinstance(link_model(scenario), NrLink):
        return "grants transport blocks, so link.model must be 'nr' or 'lte'"
    if not scenario.harq:
        return "needs [harq], since acknowledgements take time"
    if scenario.network:
        return "schedules one cell, so it takes no [network]"
    if scenario.ranges:
        return "draws nothing, so it takes no [ranges]"
    if scenario.reports and scenario.reports.predictor_taps:
        return "is given CQIs and no complex channel, so it takes no reports.predictor_taps"
    if users_can_leave(scenario):
        return "needs users who stay, with no churn, joins_s or leaves_s"
    if interface.action_type.sleeps:
        return f"cannot put a cell to sleep, as action={interface.action!r} does"
    return None


def _read(
    name: str, given: ArrayLike, shape: tuple[int, ...], low: float, high: float, gaps: bool = False
) -> NDArray[Any]:
    values = np.empty(shape)
    try:
        values[:] = given
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers of the shape {shape}") from None
    checked = values[values == values] if gaps else values
    if not ((checked >= low) & (checked <= high)).all():
        raise InputError(f"{name} must be from {low:g} to {high:g}")
    return values
