"""A battery."""

from edge_agent.kinds import ControlRules
from edge_agent.kinds.baseline_model import BaselineModel
from protocol.messages import Action

# Its power follows its charge and its own controller more than the weather of the moment.
BATTERY = BaselineModel(follows_local_time=True, catches_up=True)
RULES = ControlRules(frozenset({Action.CAP_CONSUMPTION, Action.CAP_FEED_IN}), BATTERY)
