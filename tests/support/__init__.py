"""Real brokers and simulated devices for the tests."""
