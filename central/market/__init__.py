"""The market's data types, and the solver-free check of its rules. Nothing here does I/O."""
