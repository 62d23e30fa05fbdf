"""The market's nouns, and the solver-free check of its rules. Nothing here does I/O."""
