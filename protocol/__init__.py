"""What the centre and the gateways agree on: time, messages, signatures and the MQTT link."""
