"""The names of fluidair's own top-level packages. The client is the lowest one that needs them."""

PACKAGES = ("channel_sim", "ota_strategy", "client", "configs", "server", "fluidair")
# The packages that log, each under its own name.
LOGGERS = ("fluidair", "server", "client", "ota_strategy")
