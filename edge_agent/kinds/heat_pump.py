"""A heat pump."""

from edge_agent.kinds import ControlRules
from edge_agent.kinds.baseline_model import BaselineModel, Influence, cold
from protocol.messages import Action

_SG_READY_MAX_BLOCK_H = 2.0

HEAT_PUMP = BaselineModel(
    follows_local_time=True,
    catches_up=True,
    influence=Influence(cold, sign=-1, varies_with_time_of_day=False, faint=2.0),
    # A cold spell lasts for days, which clouds do not.
    fading=0.5,
)
RULES = ControlRules(frozenset({Action.CAP_CONSUMPTION}), HEAT_PUMP, _SG_READY_MAX_BLOCK_H, ends_unknown_block=True)
