"""Limiting and releasing devices, within the owner's limits."""
