"""The grid operator's commands."""
