"""Learned schedulers: a policy that shares one network among the flows, and its training."""

from agents.adapter import SB3VecEnv
from agents.agent import Agent
from agents.learning.training import train
from agents.policy import FlowPolicy
from agents.recipe import Recipe

__all__ = ["Agent", "FlowPolicy", "Recipe", "SB3VecEnv", "train"]
