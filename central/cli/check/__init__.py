"""Telling what a file or folder is, and checking it without clearing."""
