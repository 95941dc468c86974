"""Variable-scale spectral analysis, and the baselines that it is compared with."""
