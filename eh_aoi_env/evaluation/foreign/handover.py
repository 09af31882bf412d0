"""A policy that is not ours, joined to the stack that it was trained in."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from eh_aoi_env.engine.lanes import Observations
from eh_aoi_env.engine.spaces import observation_space
from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation.foreign import callers, kinds
from eh_aoi_env.evaluation.foreign.inner_models import check_function
from eh_aoi_env.evaluation.foreign.layers import has_blank_statistics
from eh_aoi_env.evaluation.foreign.models import stack_of_model
from eh_aoi_env.evaluation.foreign.stacks import HAND_OVER, Stack, stack_of_env
from eh_aoi_env.evaluation.foreign.stand_ins import StandIns
from eh_aoi_env.policy import Policy, check_same_inputs
from eh_aoi_env.scenario import Scenario

Actor = Callable[[Observations], Any]


def owner_of(policy: Any) -> Any:
    """`model.predict`, also with `deterministic=True` filled in, stands for the model."""
    method = policy
    if isinstance(policy, partial) and not policy.args and policy.keywords in ({}, {"deterministic": True}):
        method = policy.func
    owner = getattr(method, "__self__", None)
    is_predict = owner is not None and getattr(owner, "predict", None) == method
    return owner if is_predict and callers.has_predicts_form(owner) else policy


class Handover:
    """Without `env`, a model brings its own stack, and anything else gets raw observations."""

    def __init__(self, policy: Any, env: Any = None) -> None:
        self._policy = policy = owner_of(policy)
        if isinstance(policy, type):
            raise InputError(
                f"policy is the class {policy.__name__}; pass an instance, as in {policy.__name__}(...)"
            )
        if isinstance(policy, Policy) and env is not None:
            raise InputError(f"{policy!r} acts on raw observations; pass it without Wrapped")
        self._predicts = hasattr(policy, "predict")
        if self._predicts and not callers.has_predicts_form(policy):
            raise InputError(
                f"{type(policy).__name__}.predict is not {callers.PREDICT}; "
                "give it that form, or pass a function from one observation to one action"
            )
        if not self._predicts and not callable(policy):
            raise InputError(
                f"policy must have predict() or be a function of one observation, not {policy!r}"
            )
        self._is_network = not self._predicts and env is not None and kinds.is_a(policy, kinds.NETWORK)

        given = None if env is None else stack_of_env(env)
        is_model = kinds.is_a(policy, kinds.MODEL, kinds.MODEL_POLICY)
        self._stack = stack_of_model(policy, given) if is_model else given or Stack()
        if getattr(policy, "num_timesteps", True) and any(map(has_blank_statistics, self._stack.wrappers)):
            raise InputError(
                "the env's normaliser has no statistics; load those of the training, "
                "as with VecNormalize.load(path, env)"
            )
        if self._stack.own is not None:
            StandIns(self._stack.own, 0).rehearse()
        if self._is_network:
            from eh_aoi_env.evaluation.foreign.networks import check_network

            check_network(policy, self._stack.space)

    def stage(self, scenario: Scenario) -> Scenario:
        """`scenario` with the forecasts of the training. Refuses one whose inputs mean something else."""
        stack = self._stack
        for origin in stack.origins:
            check_same_inputs("the policy", origin, scenario)
        if stack.raw_space is not None:
            theirs, ours = stack.raw_space.high[1:], observation_space(scenario).high[1:]
            if not np.array_equal(theirs, ours):
                raise InputError(
                    "the policy was made for another k, n, feedback or observe: its space has "
                    f"{len(theirs) + 1} entries and up to {theirs[0]:g} symbols; set them to match, "
                    f"or {HAND_OVER}"
                )
        if not self._predicts and stack.space is None:
            check_function(self._policy, scenario)
            if kinds.is_a(self._policy, kinds.NETWORK):
                self._check_takes_one_observation(scenario)
        for doubt in stack.doubts:
            warnings.warn(doubt, stacklevel=4)
        return scenario.with_chains_of(stack.origins[0]) if stack.origins else scenario

    def _check_takes_one_observation(self, scenario: Scenario) -> None:
        """A network alone does not tell its inputs, unless it is written as a plain function is."""
        try:
            (action,) = self.actor(1)(observation_space(scenario).low[None])
            if int(action) == action:
                return
        except Exception:  # whatever torch makes of a NumPy array
            pass
        raise InputError(
            "a torch.nn.Module does not tell which observations it takes; pass Wrapped(network, env), "
            "with the env that it was trained in, and it gets batches and scores the actions"
        )

    def actor(self, lanes: int) -> Actor:
        """It starts with a blank memory, and is called once a slot."""
        stack, call = self._stack, self._caller(lanes)
        own = None if stack.own is None else StandIns(stack.own, lanes)
        transforms = [layer(lanes) for layer in stack.layers]
        masked = stack.has_masks and (self._is_network or callers.takes_masks(self._policy))

        def act(observations: Observations) -> Any:
            seen = observations if own is None else own.see(observations)
            for transform in transforms:
                seen = transform(seen)
            actions = call(seen, own.masks() if own is not None and masked else None)
            return actions if own is None else own.translate(actions)

        return act

    def _caller(self, lanes: int) -> callers.Caller:
        if self._predicts:
            return callers.predictor_caller(self._policy, lanes)
        if not self._is_network:
            return callers.function_caller(self._policy, lanes)
        from eh_aoi_env.evaluation.foreign.networks import network_caller

        return network_caller(self._policy, lanes, getattr(self._stack.actions, "n", None))
