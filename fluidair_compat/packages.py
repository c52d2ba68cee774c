"""The names of fluidair's own top-level packages. They are here, where every package can look."""

PACKAGES = (
    "channel_sim",
    "ota_strategy",
    "client",
    "configs",
    "server",
    "fluidair",
    "fluidair_compat",
)
# The packages that log, each under its own name.
LOGGERS = ("server", "client", "ota_strategy")
