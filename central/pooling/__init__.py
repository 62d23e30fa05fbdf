"""Long-term contracts become offers, and their awards become calls per asset."""
