"""A limiter that reads the real device and only pretends to write."""

from edge_agent.devices.roles import Cap, Limiter, Setting


class PretendLimiter:
    def __init__(self, real: Limiter) -> None:
        self._real = real

    def own_setting(self) -> Setting:
        return self._real.own_setting()

    def limit(self, cap: Cap, earlier: Setting, lasts_s: float) -> None:
        pass

    insist = refresh = limit

    def confirm(self, cap: Cap, earlier: Setting) -> float | None:
        return None

    def restore(self, earlier: Setting) -> None:
        pass
