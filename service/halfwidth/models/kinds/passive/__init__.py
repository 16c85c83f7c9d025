"""Kind `passive`: a cost's minimum, from gradients at points that other agents chose."""

from halfwidth.models.kinds.passive.estimator import Passive
from halfwidth.models.kinds.passive.spec import PassiveSpec

__all__ = ["Passive", "PassiveSpec"]
