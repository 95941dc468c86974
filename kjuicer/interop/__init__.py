"""Other toolkits' files and interfaces."""
