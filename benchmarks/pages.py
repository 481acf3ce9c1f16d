"""Write a table of results into a page of the manual."""

from pathlib import Path

from ofdma_bench.report.table import Table, as_markdown

DOCS = Path(__file__).parents[1] / "docs"


def write_table(page: str, name: str, table: Table) -> None:
    """Print a table, and put it between `<!-- name -->` and the next `<!-- end -->` of a page."""
    path, start, text = DOCS / page, f"<!-- {name} -->", as_markdown(table).strip()
    print(text, end="\n\n")
    before, _, rest = path.read_text("utf-8").partition(start)
    _, end, after = rest.partition("<!-- end -->")
    if not end:
        raise SystemExit(f"{path} has no {start} that is followed by <!-- end -->")
    path.write_text(f"{before}{start}\n\n{text}\n\n{end}{after}", "utf-8")
