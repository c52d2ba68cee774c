"""From the users' replies to one step of the model, by way of the air."""
