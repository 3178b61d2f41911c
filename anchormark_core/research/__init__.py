"""What researchers use: replay, baselines, sweeps, plots and the bench."""
