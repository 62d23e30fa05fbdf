"""The files of several areas and of their result."""
