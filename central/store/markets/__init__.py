"""What the markets were given, and what they bought."""
