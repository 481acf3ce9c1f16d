"""The benchmarks write their tables into the manual."""

import importlib
import json
import re
import shutil
from pathlib import Path

import pytest

from ofdma_bench.experiments import leaderboard
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.report.table import Table

ROOT = Path(__file__).parents[2]
TABLE = re.compile(r"<!-- ([\w-]+) -->\n\n(\|.*?)\n\n<!-- end -->", re.DOTALL)


@pytest.fixture
def benchmark(tmp_path, monkeypatch):
    """Imports a benchmark, which then writes into a copy of the manual in the current folder."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pages.DOCS", tmp_path)
    for page in ("leaderboard.md", "performance.md"):
        shutil.copy(ROOT / "docs" / page, page)
    return importlib.import_module


def tables_in(page):
    found = TABLE.findall(Path(page).read_text("utf-8"))
    return {name: [row[2:-2].split(" | ") for row in text.splitlines()] for name, text in found}


def test_a_table_replaces_what_is_between_its_comments_and_nothing_else(benchmark):
    write_table, table = benchmark("pages").write_table, Table("", ["x"], [["1"]])
    Path("page.md").write_text("a <!-- one -->old<!-- end --> b <!-- two -->kept<!-- end -->")
    write_table("page.md", "one", table)
    new = "a <!-- one -->\n\n| x |\n| --- |\n| 1 |\n\n<!-- end --> b <!-- two -->kept<!-- end -->"
    with pytest.raises(SystemExit, match="has no <!-- three -->"):
        write_table("page.md", "three", table)
    assert Path("page.md").read_text() == new


def test_the_page_on_speed_has_a_place_for_each_table(benchmark):
    assert tables_in("performance.md").keys() == benchmark("speed").TABLES.keys()


@pytest.mark.usefixtures("undrawn")
def test_the_leaderboards_tables_come_from_a_finished_run_or_from_its_file(benchmark, monkeypatch):
    script, schemes = benchmark("leaderboard"), ["mlwdf", "dual", "lyapunov"]
    monkeypatch.setitem(leaderboard.SHORTER, "mixed", (2, 20, 0))
    monkeypatch.setattr(leaderboard, "AGENTS", {"agent": "from a rule"})
    for module in (leaderboard, script):
        monkeypatch.setattr(module, "SUITE", ("mixed",))
        monkeypatch.setattr(module, "quick_baselines", lambda: schemes)
    monkeypatch.setattr(Workers, "processes", 1)
    before = Path("leaderboard.md").read_text("utf-8")
    script.main(Path("run"))
    document, tables = json.loads(Path("run/results.json").read_text()), tables_in("leaderboard.md")
    board = document["points"][0]["policies"]
    assert TABLE.sub("", Path("leaderboard.md").read_text("utf-8")) == TABLE.sub("", before)
    assert not [name for name, rows in tables.items() if "xr" in str(rows)]
    assert dict(tables["ranking"])["dual"] == f"{board['dual@tuned']['reward']:.2f}"
    assert dict(tables["qos"])["agent"] == f"{100 * board['agent']['qos_met']:.0f}"
    assert {row[0] for row in tables["capacity"][2:]} == {"agent", *schemes}
    assert [row[:2] for row in tables["shifts"][2:]] == [["mixed", "agent"]]

    board["dual@tuned"] |= {"capacity": 1.234, "fails_below": [0.5]}
    Path("edited.json").write_text(json.dumps(document))
    script.main(Path("edited.json"))
    assert dict(tables_in("leaderboard.md")["capacity"])["dual"] == r"1.23\*"
    for unfinished in ({"failures": ["Interrupted"]}, {"points": []}):
        with pytest.raises(SystemExit, match="not a finished run"):
            script.tables(document | unfinished)
