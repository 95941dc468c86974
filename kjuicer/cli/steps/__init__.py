"""Commands that work on directories, as Kaldi's scripts do."""
