"""Print results, and save them where the flags say."""

import contextlib
import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ofdma_bench import JobsFailedError, JobsInterrupted, Results
from ofdma_bench.core.folders import claim_file, claim_folder, leaving_no_empty_folder, reserve
from ofdma_bench.core.progress import say
from ofdma_bench.experiments.store import Store
from ofdma_bench.report.table import Table, write_text
from ofdma_bench.results import DATA_SUFFIXES, PAGE_SUFFIXES
from ofdma_env import InputError
from ofdma_env.core.errors import WriteError
from ofdma_env.core.files import home_expanded


class Outputs(NamedTuple):
    """The values of `--json`, `--out`, `--report` and `--figures`."""

    print_json: bool
    files: Sequence[Path] = ()
    report: Path | None = None
    figures: Path | None = None
    brief: bool = False
    """Whether to print only the ranking, and leave the rest to the report."""

    def checked(self, folder: Path | None = None) -> "Outputs":
        """Make sure before the work starts that each can be written, and would replace nothing."""
        named = *self.files, self.report, self.figures, folder
        paths = [home_expanded(path) for path in named if path]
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
                report=claim_file(self.report) if self.report else None,
                figures=claim_folder(self.figures) if self.figures else None,
            )

    def publish(self, run: Callable[[], Results]) -> None:
        """Run the work, and save and print its results, even if some of its jobs gave none."""
        try:
            results = run()
        except (JobsFailedError, JobsInterrupted) as error:
            if error.results is not None:
                try:
                    self._publish(error.results, resumable=error.saved_in is not None)
                except WriteError as unsaved:  # which must not hide why the jobs failed
                    say(f"Error: {unsaved}")
            raise
        self._publish(results)

    def _publish(self, results: Results, resumable: bool = False) -> None:
        """Try each output, so that one on a full disk does not cost the others."""
        if results.to_dict().get("policies") == {}:
            return
        steps: list[Callable[[], object]] = [
            *(partial(results.save, path, overwrite=True) for path in self.files),
            partial(self._print, results),
        ]
        if self.figures:
            steps.append(partial(results.save_figures, self.figures, overwrite=True))
        if self.report:
            steps.append(partial(self._report, results, self.report))
        errors = []
        for step in steps:
            try:
                step()
            except (WriteError, OSError) as error:
                errors.append(error)
        for later in errors[1:]:
            say(f"Error: {later}")
        if errors:
            raise errors[0]
        if resumable and (self.files or self.figures or self.report):
            say("The files hold only the results so far. Remove them before you go on.")

    def _print(self, results: Results) -> None:
        if self.print_json:
            print(json.dumps(results.to_dict(), indent=2))
        else:
            tables = [_shortened(results.tables[0])] if self.brief else results.tables
            for table in tables:
                print_table(table)
            for note in results.notes:
                print(f"\n{note}")

    def _report(self, results: Results, page: Path) -> None:
        saved = "The other tables and the figures are in" if self.brief else "Saved the report as"
        say(f"{saved} {results.report(page, overwrite=True)}")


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


def files_and_folder(out: Sequence[Path]) -> tuple[list[Path], Path | None]:
    """Split the values of an `--out` that takes both. A new folder's name has no suffix."""
    folders = [path for path in out if not path.suffix or os.path.isdir(home_expanded(path))]  # noqa: PTH112 (it never raises)
    if len(folders) > 1:
        raise InputError("--out names more than one folder")
    return [path for path in out if path not in folders], next(iter(folders), None)


@contextlib.contextmanager
def folder_until_done(out: Path | None, stem: str) -> Iterator[Path | None]:
    """Yield `--out`, or else a new folder in runs/ that stays only if work is left half done.

    Where runs/ cannot be written, yield None.
    """
    if out:
        yield out
        return
    with leaving_no_empty_folder(Path("runs")):
        folder = store = None
        with contextlib.suppress(WriteError):
            folder = reserve(stem)
            store = Store(folder)
        try:
            yield folder if store else None
        except BaseException:
            if store and store.holds_any():
                say(f"The results so far are in {folder}")
                folder = None
            raise
        finally:
            if folder:
                shutil.rmtree(folder, ignore_errors=True)
