"""The passes over a corpus that run the training algorithms, and runs that resume."""
