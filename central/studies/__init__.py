"""Runs over past or invented days that switch nothing."""
