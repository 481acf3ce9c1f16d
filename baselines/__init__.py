"""Analytic schedulers, as policies with stable-baselines3's `predict`."""

from baselines.common.scheduler import Scheduler
from baselines.own.rules import rule
from baselines.registry import from_priority, make, names
from baselines.tuning.cache import tuned_settings
from baselines.tuning.search import Budget, Tuned, tune

__all__ = [
    "Budget",
    "Scheduler",
    "Tuned",
    "from_priority",
    "make",
    "names",
    "rule",
    "tune",
    "tuned_settings",
]
