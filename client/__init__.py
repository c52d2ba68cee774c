"""What a user's device has: data, a model, and the Flower ClientApp `client.app:app`.

A config chooses all of these, so the package offers no names of its own to programs.
"""

__all__: list[str] = []
