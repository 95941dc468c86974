"""What may be heard, in words: the same description for every kind of model."""
