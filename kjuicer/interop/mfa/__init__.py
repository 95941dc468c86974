"""The Montreal Forced Aligner's acoustic models, and aligning a corpus as it does."""
