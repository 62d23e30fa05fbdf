"""Files of measured power."""
