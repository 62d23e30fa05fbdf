"""Files in and out. Every table goes through `reader.read_table`."""
