"""Corpora: utterances, speakers and transcripts."""
