"""What parties can do and see outside any one market. Each function checks who is asking."""
