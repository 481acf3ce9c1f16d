"""The tutorial's notebook is its page, and runs."""

from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
jupytext, nbclient = pytest.importorskip("jupytext"), pytest.importorskip("nbclient")

DOCS = Path(__file__).parents[1] / "docs"


def test_the_notebook_is_the_page():
    page, notebook = (jupytext.read(DOCS / f"tutorial.{kind}").cells for kind in ("md", "ipynb"))
    advice = "run: jupytext --to ipynb --update docs/tutorial.md"
    assert [cell.source for cell in notebook] == [cell.source for cell in page], advice


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_the_notebook_runs_and_shows_what_its_text_says(tmp_path):
    notebook = jupytext.read(DOCS / "tutorial.ipynb")
    nbclient.NotebookClient(
        notebook, kernel_name="python3", resources={"metadata": {"path": tmp_path}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 1
    printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
    assert "(368,)" in printed
    ranking = printed[printed.index("95% interval") :]
    assert ranking.index("my agent") < ranking.index("M-LWDF") < ranking.index("\nPF")
    assert (tmp_path / "report.html").is_file()
