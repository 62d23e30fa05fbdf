"""The demo of a measured day."""
