"""What was delivered for what was ordered."""

from central.settlement.delivery import Delivery, measure_delivery

__all__ = ["Delivery", "measure_delivery"]
