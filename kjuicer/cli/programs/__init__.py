"""Commands that stand in for Kaldi's programs, under the same names."""
