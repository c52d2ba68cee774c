"""A study is a list of runs, a store and one long table.

`design` says what is compared, and `runs.expand` lists the runs. The `store` finds those that are
there already, an executor makes the others, and `conduct` takes a study through these steps.
"""
