"""Contracted assets, and what each kind of them can do."""
