"""Analytic schedulers, as policies with stable-baselines3's `predict`."""

from baselines.registry import make, names
from baselines.scheduler import Scheduler

__all__ = ["Scheduler", "make", "names"]
