"""Online i-vectors: a running estimate of the speaker, which most nnet3 networks take.

Each frame is shared among a few Gaussians of a background model (the UBM). The mean of Gaussian g
is ``M[g] @ ivector``, so the likeliest i-vector solves a linear system whose terms are sums over
the frames so far (Dehak et al., "Front-end factor analysis for speaker verification").
"""
