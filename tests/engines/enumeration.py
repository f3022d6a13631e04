"""Brute force under the Gaussian copula: every outcome of every name, with SciPy alone."""

import itertools

import numpy as np
from scipy.special import ndtr, ndtri, roots_hermitenorm

SCORES, WEIGHTS = roots_hermitenorm(96)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def conditional(probability, rho):
    """`[score, name]`"""
    return ndtr((ndtri(probability) - np.sqrt(rho) * SCORES[:, None]) / np.sqrt(1 - rho))


def outcomes(chances, amounts):
    """Masses and sums `[score, outcome]`, from chances and amounts `[score, name, level]`."""
    amounts = np.broadcast_to(amounts, chances.shape)
    _, names, levels = chances.shape
    chances = np.concatenate([1 - chances.sum(axis=2, keepdims=True), chances], axis=2)
    amounts = np.concatenate([0 * amounts[..., :1], amounts], axis=2)
    picks = np.array(list(itertools.product(range(levels + 1), repeat=names)))
    return (
        chances[:, np.arange(names), picks].prod(axis=2),
        amounts[:, np.arange(names), picks].sum(axis=2),
    )


def layer_means(mass, sums, attach, detach, weights=WEIGHTS):
    """The expected share of each layer that the sum uses up."""
    points = zip(attach, detach, strict=True)
    return np.array(
        [weights @ (mass * np.clip(sums - a, 0, d - a)).sum(axis=1) / (d - a) for a, d in points]
    )
