"""Training networks with lattice-free MMI, as Kaldi trains its chain models."""
