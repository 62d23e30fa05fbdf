"""Checks of every market's result. They use no solver."""
