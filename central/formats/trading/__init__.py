"""The files of a book of bids and of its result."""
