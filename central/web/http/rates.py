"""Token buckets."""

import ipaddress
import time
from collections import OrderedDict
from collections.abc import Callable

_MOST_KEYS = 20_000


class Rate:
    """Allows each key `burst` at once, and `per_s` in the long run. For one thread."""

    def __init__(self, per_s: float, burst: int, now_s: Callable[[], float] = time.monotonic) -> None:
        self._cost_s, self._slack_s, self._now_s = 1 / per_s, (burst - 1) / per_s, now_s
        self._full_at_s: OrderedDict[str, float] = OrderedDict()

    def wait_s(self, key: str) -> float:
        """0 if the key may go ahead."""
        now_s = self._now_s()
        return max(0.0, round(self._full_at_s.get(key, now_s) - now_s - self._slack_s, 6))

    def spend(self, key: str) -> None:
        now_s = self._now_s()
        self._full_at_s[key] = max(self._full_at_s.pop(key, now_s), now_s) + self._cost_s
        if len(self._full_at_s) > _MOST_KEYS:
            self._full_at_s.popitem(last=False)


def address_key(host: str) -> str:
    """An IPv6 subscriber has a whole /64, so that counts as one address."""
    try:
        address = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
