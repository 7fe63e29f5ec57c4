"""The public interface for writing a method. See docs/plugins.md."""

from reservoir_cli.arrays import Labelled
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Options, Solution
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios

__all__ = [
    "Context",
    "Decision",
    "Estimate",
    "Fit",
    "Labelled",
    "Method",
    "Observation",
    "Options",
    "Policy",
    "Problem",
    "Scenarios",
    "Solution",
]
