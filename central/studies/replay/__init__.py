"""A day of the traffic light from files: the real green phase, and the real desks and cycle on a temporary platform."""
