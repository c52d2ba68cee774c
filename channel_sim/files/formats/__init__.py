"""Readers that list and load the variables of NumPy and MATLAB files."""
