"""A stored study as one long table, and the statistics that every table and figure shows."""
