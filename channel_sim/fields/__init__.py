"""Reads checked numbers and axes from a file's named arrays, for `hardware` and `files`."""
