"""Lets `python -m fluidair` run the command line."""

import sys

# `-m` puts the working directory first, where a server.py or client.py would shadow ours.
if not sys.flags.safe_path:
    sys.path.append(sys.path.pop(0))

if __name__ == "__main__":
    from fluidair.cli import main

    main()
