"""Analytic schedulers, as policies with stable-baselines3's `predict`."""

from baselines.registry import from_priority, make, names
from baselines.scheduler import Scheduler

__all__ = ["Scheduler", "from_priority", "make", "names"]
