"""The methods that `pdd` and `joint` are compared against."""
