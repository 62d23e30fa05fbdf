"""The commands of `flexclear-edge`."""
