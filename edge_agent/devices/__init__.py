"""Drivers for the devices on site. A device's registers and quirks are data in `profiles/`."""
