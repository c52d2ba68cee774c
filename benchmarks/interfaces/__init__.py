"""Times the features through each interface, as ratios to references measured in the same run."""
