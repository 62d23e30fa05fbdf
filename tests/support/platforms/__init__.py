"""Platforms that tests drive by hand."""
