"""The one place that knows older formats. The rest of the code sees only today's.

Format 1 is that of every release before 0.2.0. `settings` upgrades its configs, `channel_files`
states what it guessed about a channel file, and `folders` upgrades the other files of its run and
comparison folders. Each upgrades what was read, and changes nothing on disk. `added` keeps
later settings out of the hashes by which stored runs are found.
"""

# The version of configs, run folders, checkpoints and comparison folders.
FORMAT_VERSION = 2
READABLE_VERSIONS = (1, FORMAT_VERSION)
# It rises whenever a release changes the numbers that the same settings give.
RESULTS_VERSION = 5
