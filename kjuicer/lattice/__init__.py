"""Lattices, their file formats and their operations."""
