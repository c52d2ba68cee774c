"""Hashes of the user's own code and objects, which show whether they have changed."""
