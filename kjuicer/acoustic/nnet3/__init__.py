"""Kaldi's nnet3 networks. Only `layers`, `network` and `scoring` import torch."""
