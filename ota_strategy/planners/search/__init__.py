"""The parts of a search that several planners share."""
