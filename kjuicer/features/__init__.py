"""Features and their transforms."""
