"""What makes the environment easy to learn: scaled inputs and a centred reward.

`gym.make("CodedAoIScaled-v0")` has both. `wrappers.vector` holds the forms for vector environments.
"""

from eh_aoi_env.wrappers import vector
from eh_aoi_env.wrappers.centring import Centring
from eh_aoi_env.wrappers.scaling import Ramp, ScaledSpace, scaled_space
from eh_aoi_env.wrappers.single import CentredReward, ScaledObservation

__all__ = ["CentredReward", "Centring", "Ramp", "ScaledObservation", "ScaledSpace", "scaled_space", "vector"]
