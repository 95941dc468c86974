"""Giving lattices the costs of other models."""
