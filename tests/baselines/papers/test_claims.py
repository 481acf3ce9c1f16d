"""A paper's report takes claims as the first release's programs add them."""

from baselines.papers.report import Claim, Report


def test_claims_need_no_criterion_and_no_source():
    report = Report("liu", quick=True)
    report.require("required", 1.0, 1.0, True, tolerance="2%")
    report.require("reported", 1.0, 2.0, False, None)
    report.note("noted", 1.0, 2.0, False)
    assert report.claims == [
        Claim("liu", "required", 1.0, 1.0, True, "2%", "paper", "2%"),
        Claim("liu", "reported", 1.0, 2.0, False, None, "paper"),
        Claim("liu", "noted", 1.0, 2.0, False, None, "paper"),
    ]
