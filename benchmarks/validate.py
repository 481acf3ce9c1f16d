"""Remake the tables of docs/validation.md, or those that are named.

It needs Sionna, which comes with the extra `benchmark`.
"""

import sys
from pathlib import Path

import validate_network
import validate_nr

from ofdma_bench.report.table import as_markdown

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
TABLES = validate_nr.TABLES | validate_network.TABLES


def main() -> None:
    """Put each table between its two comments in the page."""
    for name in sys.argv[1:] or TABLES:
        table = as_markdown(TABLES[name]()).strip()
        print(table, end="\n\n")
        before, rest = PAGE.read_text("utf-8").split(start := f"<!-- {name} -->")
        after = rest[rest.index("<!-- end -->") :]
        PAGE.write_text(f"{before}{start}\n\n{table}\n\n{after}", "utf-8")


if __name__ == "__main__":
    main()
