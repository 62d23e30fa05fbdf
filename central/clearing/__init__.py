"""Mechanisms that turn a case into awards."""
