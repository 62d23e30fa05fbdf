"""The HTTP server, and what all routes share: limits, bodies, paging and errors."""
