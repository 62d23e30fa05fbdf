"""An asset's record: what a day-ahead forecast from its own readings said of each past day, and what came true."""
