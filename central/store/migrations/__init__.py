"""The tables, by subject. Times are whole microseconds since 1970 in UTC, and days are ISO dates."""
