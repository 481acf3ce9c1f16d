"""The five papers' experiments, which `ofdma reproduce` runs."""

from collections.abc import Callable

from baselines.papers import choi, hassan, lee, liu, stefanatos
from baselines.papers.report import Report

Experiment = Callable[[Report], None]

PAPERS: dict[str, tuple[Experiment, ...]] = {
    "choi": choi.EXPERIMENTS,
    "liu": liu.EXPERIMENTS,
    "lee": lee.EXPERIMENTS,
    "stefanatos": stefanatos.EXPERIMENTS,
    "hassan": hassan.EXPERIMENTS,
}
