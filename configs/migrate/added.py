"""The settings that are newer than the runs' keys. At its default, such a one changes no hash.

So the runs of an earlier release keep their keys, and its comparisons their default folders. A new
key, section or option of a built-in part gets an entry here.
"""

# Keys, and whole sections with their dot.
ADDED_KEYS = ("attack.", "costs.", "interference.", "channel.downlink_snr_db")
# Options, by their section and the part that has gained them.
ADDED_OPTIONS = {
    ("hardware", "surface"): ("model", "movable"),
    ("hardware", "ports"): ("dependence",),
    ("hardware", "user_ports"): ("dependence",),
}
