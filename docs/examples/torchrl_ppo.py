"""Independent PPO with shared weights, from TorchRL, on the PettingZoo environment, and handed to `evaluate`.

It needs `pip install torchrl`, and was run with version 0.15. The sensors have three channels here. On a
single one, so short a run only teaches them to send whenever they can.
"""

import torch
from tensordict.nn import TensorDictModule
from torch import nn
from torch.distributions import Categorical
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

from eh_aoi_env import Wrapped, evaluate
from eh_aoi_env.network import parallel_env

SLOTS, BATCH, EPOCHS, MINIBATCHES = 24_000, 600, 8, 4


class Sampler(nn.Sequential):
    """`evaluate` samples from a module that gives a `Categorical`."""

    def forward(self, rows):
        return Categorical(logits=super().forward(rows))


def key(name):
    return "sensor", name  # TorchRL makes one group of sensor_0, sensor_1, ...


torch.manual_seed(0)
sensors = parallel_env("listening", channels=3, scaled=True, reward="own")
env = PettingZooWrapper(sensors, seed=0)
inputs, actions = sensors.observation_space("sensor_0").shape[0], int(sensors.action_space("sensor_0").n)

# A plain perceptron acts on the last axis, so all sensors share its weights and each sees only its own row.
scorer = MLP(inputs, actions, num_cells=[32, 32])
logits = TensorDictModule(scorer, [key("observation")], [key("logits")])
actor = ProbabilisticActor(
    logits, {"logits": key("logits")}, [key("action")], distribution_class=Categorical, return_log_prob=True
)
critic = TensorDictModule(MLP(inputs, 1, num_cells=[32, 32]), [key("observation")], [key("state_value")])

loss = ClipPPOLoss(
    actor, critic, entropy_bonus=False, normalize_advantage=True, normalize_advantage_exclude_dims=(-2,)
)
loss.set_keys(
    value=key("state_value"), **{name: key(name) for name in ("action", "reward", "done", "terminated")}
)
loss.make_value_estimator(gamma=0.97, lmbda=0.9)
optimiser = torch.optim.Adam(loss.parameters(), 3e-3)

for batch in Collector(
    env, actor, frames_per_batch=BATCH, total_frames=SLOTS, auto_register_policy_transforms=True
):
    with torch.no_grad():
        loss.value_estimator(batch, params=loss.critic_network_params)
    for _ in range(EPOCHS):
        for chosen in torch.randperm(BATCH).chunk(MINIBATCHES):
            terms = loss(batch[chosen])
            optimiser.zero_grad()
            (terms["loss_objective"] + terms["loss_critic"]).backward()
            optimiser.step()

print(evaluate(Wrapped(Sampler(scorer), sensors), sensors.network, slots=10**5))
