"""Hugging Face CTC models, through the transformers package."""
