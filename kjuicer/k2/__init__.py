"""The k2 engine, and conversions to and from k2. Importing these modules needs no k2."""
