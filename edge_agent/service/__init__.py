"""The agent as a running process."""
