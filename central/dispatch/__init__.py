"""Schedules out; acknowledgements, reports and baselines in."""
