"""A platform's folder and settings, and what all work on it shares."""
