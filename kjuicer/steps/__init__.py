"""Whole jobs on directories."""
