"""Limits that an earlier run left standing."""

import threading
from collections.abc import Iterable, Sequence

from edge_agent.config.settings import AssetSettings
from edge_agent.control.control_loop import ControlledDevice, Controller
from edge_agent.control.guard import ControlDecision
from edge_agent.devices.settings import DeviceSettings
from edge_agent.devices.site import Site
from edge_agent.store.safety_state import Hold, SafetyState
from protocol.clock import Clock


def assign_holds(holds: Iterable[Hold], assets: Sequence[AssetSettings]) -> tuple[dict[str, Hold], list[Hold]]:
    """The holds by the name of their asset, and those whose device is no longer configured.

    The file may have been edited since. A hold follows its device through a new name, or else through a new address.
    """
    assigned: dict[str, Hold] = {}
    left = list(holds)
    for belongs_to in (_has_same_outputs, _has_only_moved):
        for asset in assets:
            if asset.name not in assigned and (hold := next((each for each in left if belongs_to(each, asset)), None)):
                assigned[asset.name] = hold
                left.remove(hold)
    return assigned, left


def releaser(
    hold: Hold, site: Site, ledger: SafetyState, clock: Clock, moved_to: DeviceSettings | None = None
) -> Controller:
    """A controller that only ever releases."""
    device = moved_to or DeviceSettings.thaw(hold.frozen_device)
    limiter = site.limiter(device, hold.rated_w)
    subject = ControlledDevice(hold.asset, hold.frozen_device, hold.rated_w, device.abilities(hold.rated_w), limiter)
    return Controller(subject, lambda _: ControlDecision(), lambda: None, hold, ledger, clock)


def stop_together(controllers: Iterable[Controller]) -> None:
    """Side by side, so that a dead device keeps no other waiting."""
    threads = [threading.Thread(target=controller.stop) for controller in controllers]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def _has_same_outputs(hold: Hold, asset: AssetSettings) -> bool:
    device = DeviceSettings.thaw(hold.frozen_device)
    return (device.profile, device.outputs) == (asset.device.profile, asset.device.outputs)


def _has_only_moved(hold: Hold, asset: AssetSettings) -> bool:
    return hold.asset == asset.name and DeviceSettings.thaw(hold.frozen_device).is_moved(asset.device)
