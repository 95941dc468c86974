"""Decoding the scores of any CTC model, with a word LM and no graph to build."""
