"""Print results, and save them where the flags say."""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ofdma_bench import JobsFailedError, JobsInterrupted, Results
from ofdma_bench.core.folders import claim_file, claim_folder, leaving_no_empty_folder, reserve
from ofdma_bench.core.progress import say
from ofdma_bench.report.table import Table, write_text
from ofdma_bench.results import DATA_SUFFIXES, PAGE_SUFFIXES
from ofdma_env import InputError
from ofdma_env.core.files import home_expanded


class Outputs(NamedTuple):
    """The values of `--json`, `--out`, `--report` and `--figures`."""

    print_json: bool
    files: Sequence[Path] = ()
    report: Path | None = None
    figures: Path | None = None
    brief: bool = False
    """Whether to print only the ranking, and leave the rest to the report."""

    def checked(self) -> "Outputs":
        """Make sure before the work starts that each can be written, and would replace nothing."""
        paths = [home_expanded(path) for path in (*self.files, self.report, self.figures) if path]
        if len({path.absolute() for path in paths}) < len(paths):
            raise InputError("--out, --report and --figures name one path twice")
        for out in self.files:
            if out.suffix.lower() not in DATA_SUFFIXES:
                raise InputError(f"--out {out} must end in .json or .csv")
        if self.report and self.report.suffix.lower() not in PAGE_SUFFIXES:
            raise InputError(f"--report {self.report} must end in .html")
        with leaving_no_empty_folder(*paths):
            return self._replace(
                files=[claim_file(out) for out in self.files],
                report=self.report and claim_file(self.report),
                figures=self.figures and claim_folder(self.figures),
            )

    def publish(self, run: Callable[[], Results]) -> None:
        """Run the work, and save and print its results, even if some of its jobs gave none."""
        try:
            results = run()
        except (JobsFailedError, JobsInterrupted) as error:
            if error.results is not None:
                self._publish(error.results)
            raise
        self._publish(results)

    def _publish(self, results: Results) -> None:
        document = results.to_dict()
        if document.get("policies") == {}:
            return
        for path in self.files:
            results.save(path, overwrite=True)
        if self.print_json:
            print(json.dumps(document, indent=2))
        else:
            for table in [_shortened(results.tables[0])] if self.brief else results.tables:
                print_table(table)
            for note in results.notes:
                print(f"\n{note}")
        if self.figures:
            results.save_figures(self.figures, overwrite=True)
        if self.report:
            saved = (
                "The other tables and the figures are in" if self.brief else "Saved the report as"
            )
            say(f"{saved} {results.report(self.report, overwrite=True)}")


def _shortened(ranking: Table) -> Table:
    """Leave out each baseline that is there with its tuned settings too."""
    names = {row[0] for row in ranking.rows}
    return ranking._replace(rows=[row for row in ranking.rows if f"{row[0]}@tuned" not in names])


def print_table(table: Table) -> None:
    """Print on standard output."""
    write_text(table)


@contextlib.contextmanager
def folder_or_new(out: Path | None, stem: str) -> Iterator[Path]:
    """Yield `--out`, or else a new folder in runs/, which is removed again if it stays empty."""
    if out:
        yield home_expanded(out)
        return
    with leaving_no_empty_folder(Path("runs")):
        folder = reserve(stem)
        try:
            yield folder
        finally:
            with contextlib.suppress(OSError):
                folder.rmdir()
