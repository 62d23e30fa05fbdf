"""What the centre needs of the operating system."""
