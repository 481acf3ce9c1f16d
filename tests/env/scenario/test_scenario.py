import pytest
from pydantic import ValidationError

from ofdma_env import InputError, Scenario

CELL = """\
# Zelle München, 300 ns
episode_frames = 1e3

[channel]
fading = "tdl-a"
delay_spread_s = 300e-9

[[users]]
count = 2
snr_db = [0, 20]

[[users.flows]]
traffic = { model = "periodic", period_s = 0.016, packet_bits = 9000 }
qos = { deadline_s = 0.02, max_loss = 0.02 }

[[users.flows]]
traffic = { model = "full-buffer" }
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "cell.toml").write_bytes(text.encode(encoding))
        return Scenario.load(tmp_path / "cell.toml")

    return load


def test_a_file_gives_its_users_and_flows_in_order(load):
    scenario = load(CELL)
    assert (scenario.episode_frames, scenario.num_users, scenario.num_flows) == (1000, 2, 4)
    assert scenario.flow_users == [0, 0, 1, 1]
    assert [flow.qos.deadline_s for flow in scenario.flows] == [0.02, None, 0.02, None]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(load, encoding, line_end):
    assert load(CELL.replace("\n", line_end), encoding) == load(CELL)


def test_keys_and_names_may_be_in_any_case(load):
    assert load(CELL.upper()) == load(CELL)
    assert load(CELL.replace("tdl-a", "TDL-A").replace("periodic", "Periodic")) == load(CELL)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("delay_spread_s", "delay_sprad_s", "channel: unknown key .* mean 'delay_spread_s'"),
        ("delay_spread_s", "delay_spread_ns", "did you mean 'delay_spread_s'"),
        ("[channel]", "[chanel]", "unknown key 'chanel'; did you mean 'channel'"),
        ("period_s", "perod_s", r"users\[0\].flows\[0\].traffic: unknown key .* mean 'period_s'"),
        (
            "300e-9",
            "100",
            r"channel.delay_spread_s: must be at most 0.0001 \(in seconds\), not 100",
        ),
        ("300e-9", '"300 ns"', r"delay_spread_s: must be a valid number \(in seconds\)"),
        ("300e-9", "nan", "delay_spread_s: must be a finite number"),
        (
            "deadline_s = 0.02",
            "deadline_s = 20",
            r"qos.deadline_s: must be at most 10 \(in seconds",
        ),
        ("deadline_s = 0.02", "deadline_s = 2e-5", "qos.deadline_s: must be at least one frame"),
        ("max_loss = 0.02", "max_loss = 2", "qos.max_loss: must be at most 1"),
        ("max_loss = 0.02", "min_rate_bps = 1.5", "qos.min_rate_bps: .* bit/s"),
        ("max_loss = 0.02", "max_rate_deviation_bps = 1e3", "needs min_rate_bps"),
        ("deadline_s = 0.02, ", "", "max_loss needs qos.deadline_s or buffer_bits"),
        ("tdl-a", "tdl-x", "channel.fading: unknown name 'tdl-x'; did you mean 'tdl-"),
        ("periodic", "poison", "traffic: unknown model 'poison'; did you mean 'poisson'"),
        ('model = "periodic", ', "", "traffic: needs a key 'model'"),
        (", packet_bits = 9000", "", "traffic.packet_bits: is required"),
        ("0.016", "1e-9", "traffic: makes 1e.06 packets a frame"),
        ('"full-buffer" }', '"full-buffer" }\nqos.deadline_s = 1', "deadline_s needs a queue"),
        ("[0, 20]", "[20, 0]", r"users\[0\].snr_db: must be a pair \[low, high\]"),
        ("[0, 20]", "[0, 5, 20]", "snr_db: must be a number or a pair"),
        ("[0, 20]", "100", r"users\[0\].snr_db: must be at most 80 \(in dB\), not 100$"),
        ("snr_db = [0, 20]", "", r"users\[0\]: give snr_db or snr_trace, or add a \[cell\]"),
        ("count = 2", "count = true", "count cannot be true or false"),
        ("[0, 20]", "[true, 20]", "snr_db cannot be true or false"),
        ("tdl-a", "taps", "tap_powers_db need each other"),
        ("count = 2", "count = 2\nCount = 3", "the key 'Count' is given twice"),
        ("count = 2", "joins_s = 2\nleaves_s = 1", "leaves_s must come after joins_s"),
        ("count = 2", 'snr_trace.path = "a.csv"', "give snr_db or snr_trace, not both"),
        ("snr_db = [0, 20]", 'snr_trace.path = "C:\\data"', "write a path with /"),
        ("snr_db = [0, 20]", 'snr_trace.path = "logs\\new.csv"', "control character"),
        ("snr_db = [0, 20]", "snr_trace.column = 1", "needs either a path or an array"),
        ('"full-buffer" }', '"full-buffer" }\nload = 2', "load needs a queue"),
        ("0.02 }", "0.02 }\nchanges = [{ at_s = 1 }]", "changes nothing"),
        ("0.02 }", "0.02 }\nchanges = [{ at_s = 1, mean_delay_s = 1 }]", "if qos has it"),
        ("[channel]", "[reports]\nstep_db = 1\n[channel]", "and step_db need each other"),
        ("[channel]", "[reports]\nperiod_s = 1e-4\n[channel]", "at least one frame"),
        ("[channel]", "[interference]\nactivity = 0.99\n[channel]", "shorter than a frame"),
        ("count = 2", "count = 2.5", "count: must be a valid integer"),
        ("count = 2", "count = 1000000000", "the limit is 4096"),
        ("[[users]]", "[users]", "users: must be a list; for tables"),
        ("count = 2", "count = ", "not valid TOML: .*line 9"),
        ("episode_frames", "format_version = 2\nepisode_frames", "format_version: must be 1"),
    ],
)
def test_a_mistake_gets_one_short_line_that_names_the_file_and_the_field(load, old, new, message):
    with pytest.raises(InputError, match=f"cell.toml.*{message}") as caught:
        load(CELL.replace(old, new))
    assert "\n" not in str(caught.value)
    assert len(str(caught.value).partition("cell.toml")[2]) < 130


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("mixd", "unknown scenario 'mixd'; did you mean 'mixed'"),
        ("nowhere.toml", "cannot read the scenario nowhere.toml: No such file"),
        (".", "cannot read the scenario"),
        ({"users": []}, "must be a name, a path or a Scenario, not a dict"),
    ],
)
def test_a_source_that_is_no_scenario_is_named(source, message):
    with pytest.raises(InputError, match=message):
        Scenario.load(source)


def test_a_scenario_is_frozen_and_replace_checks_its_copy():
    mixed = Scenario.load("mixed")
    with pytest.raises(ValidationError, match="frozen"):
        mixed.radio.slots = 1
    changed = mixed.replace(radio={"resources": 8})
    assert (changed.radio.resources, changed.radio.slots, changed.users) == (8, 12, mixed.users)
    with pytest.raises(InputError, match=r"radio\.slots: must be at least 1, not 0"):
        mixed.replace(radio={"slots": 0})


def test_a_scenario_survives_json(load):
    scenario = load(CELL).replace(cell={"radius_m": 900})
    assert Scenario.model_validate_json(scenario.model_dump_json()) == scenario
