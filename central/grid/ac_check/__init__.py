"""Trying a result on the grid by AC power flows, and correcting it."""
