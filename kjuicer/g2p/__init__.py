"""Pronunciations from spelling, by a joint-sequence model."""
