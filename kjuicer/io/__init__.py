"""Kaldi's specifiers, tokens and tables; text decoding; atomic writes."""
