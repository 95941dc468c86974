"""Word error rates, their details and their intervals."""
