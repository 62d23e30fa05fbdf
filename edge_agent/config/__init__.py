"""The agent's configuration, and the owner's limits in it."""
