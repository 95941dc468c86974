"""Buried Markov models (Bilmes, "Buried Markov models for speech recognition")."""
