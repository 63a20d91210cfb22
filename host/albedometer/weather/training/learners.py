"""The papers' learners, fitted with scikit-learn and returned as arrays."""

import warnings
from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from sklearn.tree import DecisionTreeRegressor

from albedometer.core.spectral import Array
from albedometer.weather.inputs import with_constant
from albedometer.weather.model import Network, Scaling
from albedometer.weather.trees import MAX_DEPTH, Trees

_SEED = 0
_HIDDEN_UNITS, _NETWORK_STEPS = 10, 300
_TREES, _FOREST_LEAVES = 50, 100
_MODEL_TREE_LEAF_ROWS, _MODEL_TREE_LEAVES = 20, 64
_SMOOTHING_ROWS = 15
"""M5's constant: a node's model counts as this many rows against its child's."""
_RIDGE = 1.0
"""This replaces M5's dropping of terms: an input that barely varies in a node gets no slope."""


def fit_scaling(features: Array) -> Scaling:
    """An input that was never measured is held at 0, and so has no effect."""
    filled = np.where(np.isnan(features).all(0), 0, features)
    sd = np.nanstd(filled, 0)
    return Scaling(
        mean=np.nanmean(filled, 0),
        sd=np.where(sd > 1e-9, sd, 1),
        low=np.nanmin(filled, 0),
        high=np.nanmax(filled, 0),
    )


def fit_linear(inputs: Array, target: Array, ridge: float = _RIDGE) -> Array:
    """Slopes, then the constant, which is not shrunk."""
    terms = with_constant(inputs)
    penalty = np.diag([ridge] * inputs.shape[1] + [0])
    return np.linalg.solve(terms.T @ terms + penalty, terms.T @ target)


def fit_network(inputs: Array, target: Array) -> Network:
    mean, sd = target.mean(), target.std() or 1.0
    network = MLPRegressor(
        hidden_layer_sizes=(_HIDDEN_UNITS,),
        activation="tanh",
        solver="lbfgs",
        alpha=1.0,
        max_iter=_NETWORK_STEPS,
        random_state=_SEED,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        network.fit(inputs, (target - mean) / sd)
    hidden, output = map(np.vstack, zip(network.coefs_, network.intercepts_, strict=True))
    output = output[:, 0] * sd
    output[-1] += mean
    return Network(hidden, output)


def fit_forest(inputs: Array, labels: Array, classes: int) -> Trees:
    forest = RandomForestClassifier(
        _TREES, max_depth=MAX_DEPTH, max_leaf_nodes=_FOREST_LEAVES, random_state=_SEED
    ).fit(inputs, labels)
    to_all_classes = np.eye(classes)[np.unique(labels)]
    trees = [estimator.tree_ for estimator in forest.estimators_]
    return Trees.joined(
        [_tree(tree, tree.children_left < 0, tree.value[:, 0] @ to_all_classes) for tree in trees]
    )


def fit_model_tree(inputs: Array, target: Array) -> Trees:
    """After Quinlan's M5: grow a tree, fit a linear model at every node, prune, and smooth."""
    regressor = DecisionTreeRegressor(
        max_depth=MAX_DEPTH,
        min_samples_leaf=_MODEL_TREE_LEAF_ROWS,
        max_leaf_nodes=_MODEL_TREE_LEAVES,
        random_state=_SEED,
    ).fit(inputs, target)
    tree: Any = regressor.tree_
    members = np.asarray(regressor.decision_path(inputs).todense(), bool).T
    models = np.array([fit_linear(inputs[rows], target[rows]) for rows in members])
    counts, terms = members.sum(1), models.shape[1]
    errors = (abs(models @ with_constant(inputs).T - target) * members).sum(1)
    errors *= (counts + terms) / np.maximum(counts - terms, 1)

    is_leaf, parents = tree.children_left < 0, np.zeros(len(models), int)
    for node in np.flatnonzero(~is_leaf)[::-1]:  # Children are numbered after their parent.
        children = [tree.children_left[node], tree.children_right[node]]
        parents[children] = node
        is_leaf[node] = errors[node] <= errors[children].sum()
        errors[node] = min(errors[node], errors[children].sum())
    smoothed = [_smoothed(node, models, counts, parents) for node in range(len(models))]
    return _tree(tree, is_leaf, np.array(smoothed))


def _smoothed(node: int, models: Array, counts: Array, parents: Array) -> Array:
    """Blending with each ancestor is linear, so it can be done once, to the coefficients."""
    model = models[node]
    while node:
        child_weight = counts[node] / (counts[node] + _SMOOTHING_ROWS)
        node = parents[node]
        model = child_weight * model + (1 - child_weight) * models[node]
    return model


def _tree(tree: Any, is_leaf: Array, values: Array) -> Trees:
    children = np.where(
        is_leaf, np.arange(len(is_leaf)), [tree.children_left, tree.children_right]
    ).T
    feature, threshold = np.where(is_leaf, 0, tree.feature), np.where(is_leaf, 0, tree.threshold)
    return Trees(np.zeros(1, int), feature, threshold, children, values * is_leaf[:, None])
