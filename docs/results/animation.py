"""The README's animation, of the pretrained agent on `standard`.

python docs/results/animation.py docs/results/standard.gif
"""

import sys

import gymnasium as gym
from PIL import Image

from eh_aoi_env.agents import Agent

HIDDEN_SLOTS, SHOWN_SLOTS = 72, 70

env = gym.make("CodedAoI-v0", scenario="standard", render_mode="rgb_array")
agent = Agent.pretrained("standard")
observation, _ = env.reset(seed=1)
frames = []
for slot in range(HIDDEN_SLOTS + SHOWN_SLOTS):
    observation, *_ = env.step(agent.predict(observation)[0])
    if slot >= HIDDEN_SLOTS:
        frames.append(Image.fromarray(env.render()).resize((480, 360), Image.Resampling.LANCZOS))
palette = frames[0].quantize(24, Image.Quantize.MAXCOVERAGE)
first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
first.save(sys.argv[1], save_all=True, append_images=rest, duration=150, loop=0)
