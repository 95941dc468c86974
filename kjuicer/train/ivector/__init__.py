"""Training an i-vector extractor."""
