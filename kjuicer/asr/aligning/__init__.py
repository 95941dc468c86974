"""Aligning text as people write it, even where it differs from the speech. Start at align.py."""
