"""The day-ahead market on a platform."""
