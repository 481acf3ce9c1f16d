import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from baselines import papers
from baselines.papers import choi, hassan, lee, stefanatos
from baselines.papers.report import Report
from ofdma_cli.app import app
from ofdma_env.core.plots import Plot


@pytest.mark.slow
@pytest.mark.parametrize(
    "experiment", [choi.convergence, lee.preprocessor, stefanatos.backoff, hassan.delays]
)
def test_a_papers_results_stay_within_their_tolerances(experiment):
    report = Report("paper", quick=True)
    experiment(report)
    checked = [claim for claim in report.claims if claim.tolerance or claim.source == "reference"]
    assert len(checked) >= 4
    assert all(claim.criterion for claim in report.claims)
    assert [claim for claim in checked if not claim.holds] == []


@pytest.mark.slow
def test_a_whole_paper_from_the_command_line(tmp_path):
    result = CliRunner().invoke(app, ["reproduce", "liu", "--quick", "--json", "--out", tmp_path])
    assert result.exit_code == 0, result.stdout
    claims = json.loads(result.stdout)["claims"]
    assert all({"paper", "claim", "published", "measured", "holds"} <= set(c) for c in claims)
    assert {"liu-fig1.png", "liu-fig2.png", "liu-fig3.png"} < {p.name for p in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("measured", "status", "verdict"), [(1.04, 0, "holds"), (1.06, 1, "MISSED")]
)
def test_only_a_missed_tolerance_exits_with_1(tmp_path, monkeypatch, measured, status, verdict):
    def experiment(report):
        report.near("Required", 1, measured, percent=5)
        report.note("Doubtful", "wins", "loses", False, "first", "reference")
        report.plots["fig1"] = Plot("Title", "x", "y", {"curve": ([0, 1], [1, 2])})

    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(papers.PAPERS, "lee", (experiment,))
    result = CliRunner().invoke(app, ["reproduce", "Lee"])
    assert result.exit_code == status
    assert [line.split() for line in result.stdout.splitlines()[-2:]] == [
        ["Required", "1", str(measured), "5%", verdict],
        ["Doubtful", "wins*", "loses", "first", "fails"],
    ]
    assert Path("runs/reproduce-1/lee-fig1.png").read_bytes().startswith(b"\x89PNG")
