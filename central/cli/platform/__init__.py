"""The platform operator's commands."""
