"""The files of a day-ahead case and of its result."""
