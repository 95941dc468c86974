"""HTK's models, features, dictionaries and labels."""
