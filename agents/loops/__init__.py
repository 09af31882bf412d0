"""Stable-Baselines3's PPO, A2C and DQN updates, computed in NumPy on its own models.

With networks this small, most of `model.learn` goes on torch's overhead and on Python loops over the
lanes. The tests hold each update against the library's own.
"""
