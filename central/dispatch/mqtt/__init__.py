"""The link to the gateways over MQTT, and its brokers."""
