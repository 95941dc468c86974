"""The search of a CTC model's scores, with a word LM and an open vocabulary."""
