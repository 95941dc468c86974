"""Running the numbered jobs of a step: threads, launchers, Dask and resuming."""
