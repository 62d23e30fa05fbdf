"""The agent on a gateway, and a simulator of the devices that it switches."""
