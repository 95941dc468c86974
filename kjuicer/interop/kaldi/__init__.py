"""Standing in for Kaldi inside its own recipes."""
