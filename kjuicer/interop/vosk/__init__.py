"""Vosk's model folders, and its Python interface."""
