"""Measuring assets, and forecasting their baselines."""
