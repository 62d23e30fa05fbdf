"""Benchmarks on measured readings, which do not come with flexclear."""
