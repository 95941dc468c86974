"""`CtcDecoder`, for scores that the caller has, and the words of a CTC lattice."""
