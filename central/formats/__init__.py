"""Files in and out. Every table goes through `table.read_table`."""
