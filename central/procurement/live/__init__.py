"""Continuous trading on a platform."""
