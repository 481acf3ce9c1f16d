"""The checks that span a scenario's tables, and the limits on its size."""

from ofdma_env.core.errors import InputError
from ofdma_env.scenario.impairments import Harq, Interference, Reports
from ofdma_env.scenario.sections import Cell, Channel, Radio
from ofdma_env.scenario.traffic import Trace
from ofdma_env.scenario.users import Change, Flow, Qos, Users

MAX_FLOWS = 4096
MAX_CHANGE_TIMES = 1000
MAX_DELAY_FRAMES = 100_000
MAX_PACKETS_PER_FRAME = 10_000


def check_place(group: Users, cell: Cell | None, gains: bool, where: str) -> None:
    """Refuse users whose mean SNR nothing sets."""
    if group.snr_db or group.snr_trace or (gains and not group.distance_m):
        return
    if cell is None:
        raise InputError(
            f"{where}: give snr_db or snr_trace, or add a [cell] table to place the users in"
        )
    if not all(cell.min_distance_m <= at <= cell.radius_m for at in group.distance_m or ()):
        raise InputError(
            f"{where}.distance_m: must lie between cell.min_distance_m ({cell.min_distance_m:g}) "
            f"and cell.radius_m ({cell.radius_m:g})"
        )


def check_flow(flow: Flow, radio: Radio, harq: Harq | None, where: str) -> None:
    """Refuse requirements that mean nothing in this cell. No file is read."""
    qos = flow.qos
    retried = harq and (qos.mean_delay_s or qos.min_rate_bps)
    if qos.max_loss is not None and not (qos.deadline_s or flow.buffer_bits or retried):
        raise InputError(
            f"{where}: qos.max_loss needs qos.deadline_s or buffer_bits, or never sending meets it"
        )
    tables: dict[str, Qos | Change] = {"qos": flow.qos}
    tables |= {f"changes[{index}]": change for index, change in enumerate(flow.changes)}
    for name, table in tables.items():
        check_frames(table.deadline_s, radio, f"{where}.{name}.deadline_s", most=MAX_DELAY_FRAMES)
        check_frames(table.mean_delay_s, radio, f"{where}.{name}.mean_delay_s")
    for key in ("on_s", "off_s", "talk_s", "silence_s"):
        check_frames(getattr(flow.traffic, key, None), radio, f"{where}.traffic.{key}")
    if not isinstance(flow.traffic, Trace):
        check_packets(flow, radio, where)


def check_packets(flow: Flow, radio: Radio, where: str) -> None:
    """Refuse a source whose packets would take longer to count than the frame does to run."""
    source = flow.traffic.source()
    loads = [flow.load, *(change.load or 0 for change in flow.changes)]
    packets = radio.frame_s / source.gap_s * (max(loads) if source.poisson else 1)
    if packets > MAX_PACKETS_PER_FRAME:
        raise InputError(
            f"{where}.traffic: makes {packets:.3g} packets a frame; "
            f"the limit is {MAX_PACKETS_PER_FRAME}"
        )


def check_impairments(
    radio: Radio, reports: Reports | None, interference: Interference | None, harq: Harq | None
) -> None:
    """Refuse times that the frames cannot resolve, or that would take too much memory."""
    if reports:
        check_frames(reports.period_s, radio, "reports.period_s")
        check_frames(reports.delay_s, radio, "reports.delay_s", least=0, most=MAX_DELAY_FRAMES)
    if interference:
        check_frames(interference.burst_s, radio, "interference.burst_s")
        pause_s = interference.burst_s * (1 / max(interference.activity, 1e-9) - 1)
        if 0 < pause_s < radio.frame_s * (1 - 1e-6):
            raise InputError("interference: its pauses are shorter than a frame; lengthen burst_s")
    if harq:
        where = "harq.feedback_delay_s"
        check_frames(harq.feedback_delay_s, radio, where, least=0, most=MAX_DELAY_FRAMES)


def check_predictor(channel: Channel, tables: dict[str, object]) -> None:
    """Refuse a channel that the Wiener filter is not made for, and any of these tables."""
    obstacles = {
        **{f"[{name}]": table for name, table in tables.items()},
        "channel.gains": channel.gains,
        f"channel.fading = {channel.fading!r}": channel.fading in ("independent", "iid", "none"),
        "channel.time_correlation = 'none'": channel.memoryless,
        "channel.estimation_error_variance": channel.estimation_error_variance,
    }
    for name in filter(obstacles.get, obstacles):
        raise InputError(f"reports.predictor_taps: does not work with {name}")


def check_frames(
    time_s: float | None, radio: Radio, where: str, least: int = 1, most: float = float("inf")
) -> None:
    """Refuse a time that is given, and is too few frames or too many."""
    if time_s is not None and time_s < least * radio.frame_s:
        raise InputError(f"{where}: must be at least one frame ({radio.frame_s:g} s)")
    if time_s is not None and radio.frames_for(time_s) > most:
        raise InputError(f"{where}: is {radio.frames_for(time_s)} frames; the limit is {most}")
