"""Building graphs: the lexicon L, the grammar G, the context C and the HMMs H."""
