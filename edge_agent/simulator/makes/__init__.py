"""The makers' register maps."""
