"""Weighted transducers and OpenFst's file formats."""
