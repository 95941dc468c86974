"""New networks from Kaldi's xconfig files."""
