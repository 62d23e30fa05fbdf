"""Measurements and weather."""
