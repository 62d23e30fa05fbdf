"""Drivers for devices that follow the SunSpec models."""
