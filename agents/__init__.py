"""Learned schedulers: a policy that shares one network among the flows, and its training."""

from agents.adapter import SB3VecEnv
from agents.agent import Agent
from agents.policy import FlowPolicy
from agents.recipe import Recipe
from agents.training import train

__all__ = ["Agent", "FlowPolicy", "Recipe", "SB3VecEnv", "train"]
