"""Authentication and authorisation of the console's requests."""
