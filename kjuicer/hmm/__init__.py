"""Topologies, trees, transition models and GMM parameters, in Kaldi's formats."""
