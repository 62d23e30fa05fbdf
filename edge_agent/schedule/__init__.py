"""Which calls the agent accepts, and when they run."""
