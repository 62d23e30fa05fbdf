"""A PV plant."""

from edge_agent.kinds import ControlRules
from edge_agent.kinds.baseline_model import BaselineModel, Influence, sun
from protocol.messages import Action

PV = BaselineModel(
    follows_local_time=False,
    catches_up=False,
    influence=Influence(sun, sign=1, varies_with_time_of_day=True, faint=10.0),
)
RULES = ControlRules(frozenset({Action.CAP_FEED_IN}), PV)
