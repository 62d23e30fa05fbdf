"""What settlement goes by, and what it has booked."""
