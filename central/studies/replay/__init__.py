"""One day of the traffic light on files, with the grid operator's green phase and a platform of its own."""
