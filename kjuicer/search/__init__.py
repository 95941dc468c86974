"""The decoder, over the native engine."""
