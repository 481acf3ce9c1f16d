"""Results as one web page, and as figures and tables for a paper."""

from collections.abc import Sequence
from pathlib import Path

from ofdma_bench.core.documents import Document
from ofdma_env.core.files import make_writable


def save_report(documents: Sequence[Document], page: Path | None, folder: Path | None) -> None:
    """Write the page, and the PDF and LaTeX files, for a comparison or for those of a sweep."""
    if page or folder:
        from ofdma_bench.report.sections import find_sections, save_for_papers, save_page  # slow

        sections = find_sections(documents)
        if page:
            make_writable(page.parent)
            save_page(sections, documents, page)
        if folder:
            make_writable(folder)
            save_for_papers(sections, folder)
