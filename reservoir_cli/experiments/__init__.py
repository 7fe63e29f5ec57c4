"""Runs: from a config to result files."""
