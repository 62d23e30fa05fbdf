"""Marketplaces that buy when congestion shows hours ahead."""
