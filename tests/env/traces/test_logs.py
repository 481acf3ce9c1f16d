"""Logs as people save them give what the clean ones give, or a message that names the cause."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from ofdma_env import InputError
from ofdma_env.traces.packets import PacketLog
from ofdma_env.traces.snr import SnrLog
from ofdma_env.traces.tables import table as sheets

TIMES, SNRS = [0, 1, 2, 4], [6.5, -3.25, 12, 11]
CLEAN = "Time,SNR,Place\n0,6.5,Café\n1,-3.25,b\n2,12,c\n4,11,d\n"
VIDEO = "1\tI\t0\t6000\n2\t P\t40\t1200\n3\t B\t80\t300\n\t \t\t\n"


@pytest.fixture
def read(tmp_path):
    def read(text, kind=SnrLog, encoding="utf-8", **keys):
        path = tmp_path / f"log{len(list(tmp_path.iterdir()))}.csv"
        path.write_bytes(text.encode(encoding))
        return kind(path=path, **keys).read()

    return read


def assert_clean(series):
    assert series.times_s == pytest.approx(TIMES, abs=1e-4)
    assert series.values == pytest.approx(SNRS)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, line_end):
    assert_clean(read(CLEAN.replace("\n", line_end), encoding=encoding, column="SNR"))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   ").replace(".", ","),
        CLEAN.replace(",", " "),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", ", "),
        CLEAN.replace("6.5", '"6,5"').replace("-3.25", '"\N{MINUS SIGN}3,25"'),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("Café", '"two\nlines, and ""quotes"""'),
        CLEAN.upper(),
        CLEAN.replace("Time,SNR", " time (s) ,snr [dB]"),
        CLEAN.replace("Time,SNR", "time_s,SINR_dB"),
        CLEAN.replace("Place\n", "Place\ns,dB,\n"),
        CLEAN.replace("2,12", "Time,SNR,Place\n2,12"),
        CLEAN.replace("2,12", "1.5,-,\n1.6,NA,\n1.7,,\n-,5,\n2,12"),
        CLEAN.replace("2,12", "2,10,c\n2,14"),
        CLEAN + "Total,26.25,\n",
        CLEAN + "5,1",
        "Drive test, 3 March 2024\nOperator,B\n\n" + CLEAN,
        "sep=;\nDrive test;2024;\n" + CLEAN.replace(",", ";"),
        "# made by a script\n# time snr\n0 6.5\n1 -3.25\n2 1.2e1\n4 11\n",
        "0,6.5\n1,-3.25\n2,12\n4,11",
        "Time,SNR\n4,11\n2,12\n1,-3.25\n0,6.5\n",
        "Time,SNR\n0,6.5\n2,12\n1,-3.25\n4,11\n",
        "timeMs;SNR\n0;6,5\n1.000;-3,25\n2.000;12\n4.000;11\n",
        '"Time"\t"SNR"\n"1"\t0\t6.5\n"2"\t1\t-3.25\n"3"\t2\t12\n"4"\t4\t11\n',
        "0,1\n0,6.5\n1,-3.25\n2,12\n4,11",
        "# snr time\n# made by a script\n\n6.5 0\n-3.25 1\n12 2\n11 4\n",
        "SNR  Time stamp\n---  ----------\n6.5 0\n-3.25 1\n12 2\n11 4\n",
        "Time,SNR\n101558,6.5\n101559,-3.25\n101600,12\n101602,11",
        "Time;SNR\n"
        + "".join(f"{t};\n" for t in range(-900, 0))
        + "0;6,5\n1;-3,25\n2;12\n4;11\n"
        + "4;11\n" * 9,
        "Time,SNR\n"
        + "".join(f"{t},\n" for t in range(-900, 0))
        + "0,6.5\n1,-3.25\n2,12\n"
        + "4,11\n" * 9,
        ",time,snr\n0,0,6.5\n1,1,-3.25\n2,2,12\n3,4,11\n",
    ],
)
def test_layouts(read, text):
    assert_clean(read(text))


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%dT%H:%M:%S+01:00"),
        *("%Y.%m.%d_%H.%M.%S", "%Y/%m/%d %H:%M:%S", "%Y%m%d%H%M%S", "%Y%m%d_%H%M%S"),
        *("%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S"),
        *("%d %b %Y %H:%M:%S", '"%b %d, %Y %H:%M:%S"', "%a %b %d %H:%M:%S CET %Y"),
        *("%d-%b-%Y %H:%M:%S", "%H:%M:%S", "%H.%M.%S", "%I:%M:%S %p", "%M:%S.0"),
    ],
)
def test_dates_across_midnight(read, spelling, delimiter):
    start = datetime(2024, 2, 29, 23, 59, 58)
    rows = [
        f"{start + timedelta(seconds=t):{spelling}}{delimiter}{snr}"
        for t, snr in zip(TIMES, SNRS, strict=True)
    ]
    assert_clean(read("\n".join([f"Timestamp{delimiter}SNR", *rows])))


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("Date,Time,", lambda t: f"{datetime(2024, 3, 1, 23, 59, 58) + timedelta(0, t):%F,%T},"),
        (
            "Time,UE,Day,",
            lambda t: f"{datetime(2024, 3, 1, 23, 59, 58) + timedelta(0, t):%T,7,%d-%b-%Y},",
        ),
        ("Time,", lambda t: f"0 days 00:00:0{t},"),
        (
            "Time,",
            lambda t: (
                "2024-03-31 " + (f"01:59:5{8 + t} CET," if t < 2 else f"03:00:0{t - 2} CEST,")
            ),
        ),
        ("Time;", lambda t: f"Jan  5, 2024 10:00:0{t}.000000000 W. Europe Standard Time;"),
        ("When ", lambda t: f"01/02/2024 10:00:0{t} "),
        ("t,", lambda t: f"{1_700_000_000 + t},"),
        ("t,", lambda t: f"{1_700_000_000_000 + 1000 * t},"),
    ],
)
def test_other_ways_to_tell_the_time(read, header, stamp):
    rows = [f"{stamp(time)}{snr}" for time, snr in zip(TIMES, SNRS, strict=True)]
    assert_clean(read("\n".join([f"{header}SNR", *rows])))


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        (
            "Time,SNR\n01/02/2024 23:59:59,1\n02/02/2024 00:00:00,2",
            "line 3: .* set day_first",
            {"day_first": True},
        ),
        ("Time;SNR\n0;1,500\n1;2,250", "line 2: SNR is '1,500', .* set decimal", {"decimal": ","}),
        ("Time,SNR\n0,1\n1000,2", "line 3: .* set time_unit", {"time_unit": "ms"}),
        (
            "Time,SNR\n45352.5,1\n45352.500011574,2",
            "line 3: .* set time_unit",
            {"time_unit": "days"},
        ),
        ("Time,SNR\n0,1\n1,2\n2,2147483647", "line 4: .* no SNR", {"missing": 2147483647}),
        ("Time,SNR\n0,-99\n1,-101", "line 2: .* no SNR", {"offset_db": 110}),
        ("Time,RSRQ\n0,1\n1,2", "cannot tell which column holds the values", {"column": "rsrq"}),
        ("Zeit,SNR\n0,1\n1,2", "cannot tell which column holds the times", {"time_column": 1}),
        ("Time,SNR,snr\n0,1,1\n1,2,2", r"columns 2 \(SNR\) and 3 \(snr\)", {"column": "snr"}),
        ("SNR\n12,5\n13,2", "line 1: .* set decimal = ','", {"decimal": ",", "interval_s": 1}),
        ("Time (s) Wideband CQI\n0 7\n1 8", "line 1: seems to be a header", {"column": 2}),
        ("Time (slots),SNR\n0,1\n1,2", "set time_unit", {"time_unit": "s"}),
        ("Time,SNR (raw)\n0,1\n1,2", "set unit", {"unit": "db"}),
        ("Time,SNR\n0.428125,1\n0.428136574,2", "set time_unit", {"time_unit": "days"}),
        ("SNR\n1\n2", "or interval_s", {"interval_s": 1}),
    ],
)
def test_what_is_ambiguous_is_refused_until_a_key_settles_it(read, text, message, remedy):
    with pytest.raises(InputError, match=rf"log0\.csv.*{message}"):
        read(text)
    assert read(text, **remedy).times_s == pytest.approx([0, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no rows of numbers"),
        ("Time,SNR\n", "holds no rows of numbers"),
        ("PK\3\4\0\0\0\0\0\0\0\0xl/", "is not a text file"),
        (CLEAN.replace("6.5", "6.S"), "line 2: SNR is '6.S', which is not a number"),
        (CLEAN.replace("12", "inf"), "line 4: SNR is 'inf'"),
        (CLEAN.replace("-3.25", "-3,25"), "line 3: has 4 cells, not 3"),
        (CLEAN.replace("1,-3.25,b", "1,b"), "line 3: has 2 cells, not 3"),
        (CLEAN.replace("Café", '"Café'), "line 2: .*quote"),
        (CLEAN.replace(",", ";").replace("3.25", "3,25"), "line 3: .* the decimal mark is '.'"),
        (CLEAN + "0,5,again\n1,5,e\n", "line 6: .* 4 s before an earlier row"),
        ("Time,SNR\n10:16,1\n10:17,2", "line 2: .* not a date and time"),
        ("Time,SNR\n0,1\n1,-\n", "needs values at two different times"),
        ("Time,SNR\n0,12,5\n1,13,2", "line 1: seems to be a header"),
        ("Time,CQI\n0,1\n1,16\n", "line 3: .* a CQI is 0 to 15"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(read, text, message):
    with pytest.raises(InputError, match=rf"log0\.csv.*{message}"):
        read(text)


def test_a_misspelt_column_and_a_large_file_are_named(read, monkeypatch):
    with pytest.raises(InputError, match="unknown column 'RSRP'; choose from Time, SNR, Place"):
        read(CLEAN, column="RSRP")
    monkeypatch.setattr(sheets, "MAX_FILE_MIB", 1)
    with pytest.raises(InputError, match="may hold at most 1 MiB"):
        read(CLEAN * 30_000)


def test_units_of_snr(read):
    assert read("Time,CQI\n0,0\n1,7\n2,15").values == pytest.approx([-8.7, 5.9, 22.7])
    assert read("Time,WBCQI1\n0,7\n1,7", column=2).values == pytest.approx([5.9, 5.9])
    assert read("Time,SNR\ns,linear\n0,10\n1,1").values == pytest.approx([10, 0])
    assert read("Time,SNR\n0,100\n1,0.5", unit="linear").values == pytest.approx([20, -3.0103])


def test_short_gaps_are_filled_and_long_ones_cut_out_and_the_account_says_so(read, caplog):
    values = ["-", 1, "-", 3, 4, *["-"] * 20, 5, 6]
    series = read("\n".join(["Time,SNR", *(f"{t},{v}" for t, v in enumerate(values)), "26,8"]))
    assert (series.times_s.tolist(), series.values.tolist()) == (
        [0, 2, 3, 4.5, 5.5],
        [1, 3, 4, 5, 7],
    )
    assert caplog.messages == [
        "log0.csv: read 28 rows of SNR (dB) against Time (s); filled 1 without a value by "
        "interpolation; cut out 21 without a value; averaged 1 that repeat a time; "
        "it repeats after 7 s"
    ]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (VIDEO, {}),
        (VIDEO.replace("\t", ";"), {}),
        (VIDEO.replace("\t", " ").lower(), {}),
        (VIDEO.replace("\n", "\t\n"), {}),
        ("Foreman, QCIF\n" + VIDEO, {}),
        ("No\tType\tTime\tSize\n" + VIDEO, {}),
        (VIDEO.replace("6000", "6,000").replace("1200", "1,200"), {"decimal": "."}),
        ("Time,Length\n5.00,4000\n5.00,2000\n5.04,1200\n5.08,300", {}),
        ("time_us,size_bits\n0,48000\n40000,9600\n80000,2400", {}),
        ("48 0\n9.6 40\n2.4 80", {"column": 1, "time_unit": "ms", "unit": "kbit"}),
        ("6000\n1200\n300", {"interval_s": 0.04}),
        ("TIME,SIZEBITS\n0,48000\n.04,9600\n.08,2400", {"column": 2}),
        ("Time,Size (kilobytes)\n0,6\n.04,1.2\n.08,.3", {}),
        ("# No.  Type  Time[ms]  Length [bit]\n1 I 0 48000\n2 P 40 9600\n3 P 80 2400", {}),
    ],
)
def test_packet_logs(read, text, keys):
    times_s, bits, period_s = read(text, PacketLog, **keys)
    assert [*times_s, period_s] == pytest.approx([0, 0.04, 0.08, 0.12])
    assert bits == pytest.approx(8 * np.array([6000, 1200, 300]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Time,Size\n0,100\n2,100\n4,100", "set time_unit"),
        ("Time,Size (kB)\n0,1\n0.1,1", "line 2: .* set unit"),
        ("Time,Size\n0,100\n0.1,-5", "line 3: .* no size"),
        ("Time,Size\n0,0\n0.1,0", "needs some bits"),
        (VIDEO.replace("6000", "6.000"), "line 1: .* set decimal"),
        ("Time;Length\n0.000000;1.514\n0.023456;66", "line 2: .* no whole number of bytes"),
        ("Time,Size (kB/s)\n0,1\n0.1,1", "set unit"),
        ("Frame,Type,Bits,PTS\n0,I,5000,0\n1,P,900,40", "set time_column"),
        ("Time,Size\n0,9\n.0201,9\n.0202,9\n.0199,9\n.0191,9\n.0203,9", "are they gaps"),
    ],
)
def test_a_packet_log_that_is_unclear_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, PacketLog)


@pytest.mark.parametrize("missing", ["NA", '""', "-"])
def test_rows_without_a_value_still_count_time(read, missing):
    series = read(
        f"{missing}\n1000\n{missing}\n1000".replace('""', "NA", 1), PacketLog, interval_s=1
    )
    assert (series.times_s.tolist(), series.period_s) == ([1, 3], 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Size\n1000\n\n1000", "line 3: is blank"),
        ("Size\n1000\n#DIV/0!\n1000", "line 3: .* not a number"),
        ("No;Size\n1;100\n2;100\n3;100\nSumme;300", "line 5: .* unlike the others"),
        ("Frame,Type,EncBytes,QP\n0,I,5000,22\n1,P,900,22", "set column"),
    ],
)
def test_a_log_without_times_may_lose_no_row_and_gain_none(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, PacketLog, interval_s=0.04)
