"""Stable-Baselines3's PPO with its default settings, as the scheduler of `eight`, after 10^6 steps.

python docs/results/stock_network.py 0 1 2 > docs/results/stock-network.csv

The arguments are the seeds. Each takes about twelve minutes.
"""

import sys
import time

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from eh_aoi_env import evaluate

torch.set_num_threads(1)
print("network,policy,seed,mean_age,ci95,settled,training_cpu_seconds")
for seed in map(int, sys.argv[1:]):
    start = time.process_time()
    envs = make_vec_env("CodedAoINetworkScaled-v0", 8, env_kwargs={"network": "eight"})
    model = PPO("MlpPolicy", envs, seed=8 * seed).learn(10**6)  # environment i takes the seed plus i
    seconds = time.process_time() - start
    result = evaluate(model, "eight", seed=seed)
    print(
        f"eight,stock-ppo,{seed},{result.mean_age:.3f},{result.ci95:.3f},{result.settled},{seconds:.0f}",
        flush=True,
    )
