"""Data sets that are folders of image files."""
