"""The research methods. Each package owns its model, its training and its steps."""
