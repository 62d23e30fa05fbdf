"""Clearing by optimisation: the model, and the search that makes it fast."""
