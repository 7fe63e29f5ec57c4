"""From YAML to a checked Problem, with every fault in one report."""
