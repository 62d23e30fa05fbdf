"""The markets that buy relief, and what they share."""
