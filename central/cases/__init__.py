"""Loading and clearing a case folder."""
