"""A model's torch layers as NumPy views, with backpropagation. A batch has a column for each sample."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from eh_aoi_env.agents.features import Ramp, ramp_layer
from eh_aoi_env.support.arrays import Float32s


class Inputs:
    """The scaling of `RampFeatures` in NumPy. It takes a row for each observation, and gives a column."""

    def __init__(self, ramps: Sequence[Ramp], entries: int) -> None:
        weights, biases = ramp_layer(ramps, entries)
        self._weights, self._biases = weights.T.copy(), biases[:, None]

    def __call__(self, observations: Float32s) -> Float32s:
        inputs = self._weights @ observations.T
        inputs += self._biases
        return inputs.clip(-1, 1, out=inputs)


class Descent:
    """The model's optimiser, with all its gradients as views of one array, which is quick to clip."""

    def __init__(self, model: BaseAlgorithm) -> None:
        self._model: Any = model
        self._optimiser = model.policy.optimizer
        parameters = [tensor for group in self._optimiser.param_groups for tensor in group["params"]]
        sizes = [tensor.numel() for tensor in parameters]
        gradients = torch.zeros(sum(sizes))
        for tensor, part in zip(parameters, gradients.split(sizes), strict=True):
            tensor.grad = part.view_as(tensor)
        self._gradients = gradients.numpy()

    def step(self) -> None:
        """Clip the gradients' norm, as Stable-Baselines3 does, and move the weights."""
        norm = float(np.linalg.norm(self._gradients))
        self._gradients *= min(self._model.max_grad_norm / (norm + 1e-6), 1)
        self._optimiser.step()


class Perceptron:
    """Linear layers with tanh or ReLU between them. It shares its weights with the torch modules."""

    def __init__(self, modules: Iterable[torch.nn.Module]) -> None:
        modules = list(modules)
        self._tanh = any(isinstance(module, torch.nn.Tanh) for module in modules)
        self._linears: list[Any] = [module for module in modules if isinstance(module, torch.nn.Linear)]
        self._layers = [
            (linear.weight.detach().numpy(), linear.bias.detach().numpy()[:, None])
            for linear in self._linears
        ]
        self._layer_inputs: list[Float32s] = []

    def __call__(self, values: Float32s) -> Float32s:
        """The outputs for a batch. Each layer's inputs are kept for `backward`."""
        self._layer_inputs = []
        for depth, (weights, biases) in enumerate(self._layers):
            if depth:
                np.tanh(values, out=values) if self._tanh else values.clip(0, np.inf, out=values)
            self._layer_inputs.append(values)
            values = weights @ values
            values += biases
        return values

    def backward(self, slopes: Float32s) -> None:
        """Set the gradients, given the loss's derivatives by the outputs of the last call."""
        ones = np.ones(slopes.shape[1], np.float32)
        for depth in reversed(range(len(self._layers))):
            linear, inputs = self._linears[depth], self._layer_inputs.pop()
            np.matmul(slopes, inputs.T, out=linear.weight.grad.numpy())
            np.matmul(slopes, ones, out=linear.bias.grad.numpy())
            if depth:
                slopes = np.dot(self._layers[depth][0].T, slopes)
                if self._tanh:
                    slopes *= np.subtract(1, np.square(inputs, out=inputs), out=inputs)
                else:
                    slopes *= inputs > 0
