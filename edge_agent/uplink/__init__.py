"""Messages from and to the centre."""
