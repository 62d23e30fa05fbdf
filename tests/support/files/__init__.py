"""Input files for the tests."""
