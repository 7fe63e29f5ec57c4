"""Many runs: sweeps, workers, clusters and resuming."""
