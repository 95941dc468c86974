"""Fine-tuning a chain model as it was shipped."""
