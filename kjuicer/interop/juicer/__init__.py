"""Juicer's tools: networks from separate transducers, LNA files and its outputs."""
