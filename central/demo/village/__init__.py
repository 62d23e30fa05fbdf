"""The demo of an invented village."""
