"""Public functions that do in Python what a few commands do."""
