"""Tuned settings for any scenario: those that ship, or else a search whose result is kept."""

import hashlib
import json
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from baselines.registry import make, without_defaults
from baselines.tuning.files import Tuning, tuned_as
from baselines.tuning.search import Budget, Tuned, tune
from ofdma_env import InputError, Scenario
from ofdma_env.core.files import cache_folder, files_digest, make_writable
from ofdma_env.core.versions import package_digest, versions
from ofdma_env.scenario import ScenarioLike

SHIPPED = Path(__file__).parent / "presets"
BUDGET = Budget()
LOG_INTERVAL_S = 15.0

_logger = logging.getLogger("ofdma_env")
_unsaved: dict[Path, Tuning] = {}  # what could not be written, for as long as the process runs


def tuned_settings(name: str, scenario: ScenarioLike = "mixed") -> dict[str, Any]:
    """Return a baseline's tuned settings for a scenario, to pass to `make`.

    Those for the presets of the suite ship with the package. For any other scenario, the first call
    runs `tune`, which can take minutes. The result is kept on disk until the scenario, its traces
    or the code change; see docs/baselines.md.

    Args:
        name: one of `names(scenario)`.
        scenario: a preset's name, the path of a TOML file, or a `Scenario`.

    Returns:
        The keywords for `make` that differ from its defaults.

    Raises:
        InputError: if the name or the scenario is unknown.

    Examples:
        ```python
        import baselines

        scheduler = baselines.make("mlwdf", "xr", **baselines.tuned_settings("mlwdf", "xr"))
        ```
    """
    scenario = Scenario.load(scenario)
    make(name, scenario)  # names a mistake before the long work
    if (tuning := known_tuning(name, scenario)) is None:
        scheme = tuned_as(name, scenario)
        path = cache_path(scheme, scenario)
        tuning = keep(path, scheme, scenario, tune(scheme, scenario, BUDGET, _logging(scheme)))
        if warning := tuning.warning(name):
            _logger.warning("ofdma-env: %s", warning)
    return without_defaults(name, tuning.settings_of(name))


def known_tuning(name: str, scenario: Scenario, own_code: str = "") -> Tuning | None:
    """Return the file that ships, or that has been kept, with a scheme's settings.

    For a user's scheme, `own_code` is a text that changes whenever that does.
    """
    scheme = tuned_as(name, scenario)
    if (preset := scenario.suite_name) and not own_code:
        shipped = Tuning.load(SHIPPED / f"{preset}.json")
        if scheme in shipped.policies:
            return shipped
    path = cache_path(scheme, scenario, own_code)
    try:
        tuning = _unsaved.get(path) or Tuning.load(path)
    except InputError:  # there is none yet, or it is damaged and will be made again
        return None
    return tuning if scheme in tuning.policies else None


def cache_path(scheme: str, scenario: Scenario, own_code: str = "") -> Path:
    """Return the file of a scheme's settings, which is named for all that they depend on."""
    traces = traces_digest(scenario)
    cell = scenario.model_dump(mode="json", exclude={"description"})
    code = [package_digest("ofdma_env"), package_digest("baselines"), versions(), dict(BUDGET)]
    digest = hashlib.sha256(json.dumps([cell, traces, code, own_code]).encode()).hexdigest()[:16]
    return cache_folder() / "tuned" / f"{scheme.rpartition(':')[2]}-{digest}.json"


def traces_digest(scenario: Scenario) -> str:
    """Return a digest of what the files of a scenario's traces hold now."""
    return files_digest(Path(one.path) for one in scenario.recordings if one.path)


def keep(path: Path, scheme: str, scenario: Scenario, tuned: Tuned | None) -> Tuning:
    """Save a search's result under the path that `cache_path` gave before the search."""
    tuning = Tuning.new(scenario, BUDGET.covering(scenario))
    tuning.policies = {scheme: tuned}
    try:
        make_writable(path.parent)
        tuning.save(path)
    except InputError as error:
        _unsaved[path] = tuning
        _logger.warning("ofdma-env: %s. The next run will tune %s again.", error, scheme)
    return tuning


def _logging(scheme: str) -> Callable[[float], None]:
    """Say that a search starts, and return what tells of its progress now and then."""
    _logger.warning("ofdma-env: tuning %s for this scenario, and keeping the result.", scheme)
    told_at = time.monotonic()

    def tell(share: float) -> None:
        nonlocal told_at
        if time.monotonic() - told_at >= LOG_INTERVAL_S:
            told_at = time.monotonic()
            _logger.warning("ofdma-env: tuning %s, %.0f%%", scheme, 100 * share)

    return tell
