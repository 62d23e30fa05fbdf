"""Gateways, their assets and their schedules."""
