"""Acoustic models: torch modules from features to scores."""
