"""Clustering many days into a few outcomes, without random numbers."""

import numpy as np


def cluster(points: np.ndarray, count: int) -> np.ndarray:
    """Labels 0, 1, ... of up to `count` groups of rows, by k-means without random numbers.

    It splits the widest group along its main axis until there are enough, which gives rare and
    extreme points groups of their own.
    """
    # Rounding makes ties break the same way in every currency.
    points = (points - points.mean(axis=0)).round(8)
    labels, spread = np.zeros(len(points), int), [float((points**2).sum())]
    while len(spread) < count and max(spread) > 1e-9:
        widest = int(np.argmax(spread))
        members = np.flatnonzero(labels == widest)
        centred = points[members] - points[members].mean(axis=0)
        # The two points of a pair are equally far out, and rounding must not choose between them.
        distances = (centred**2).sum(axis=1)
        axis = centred[np.argmax(distances >= (1 - 1e-6) * distances.max())]
        for _ in range(3):
            axis = centred.T @ (centred @ axis) / (axis @ axis) ** 0.5
        labels[members[centred @ axis > 0]] = len(spread)
        spread.append(0.0)
        for label in widest, len(spread) - 1:
            part = points[labels == label]
            spread[label] = float(part.var(axis=0).sum() * len(part)) if len(part) else 0.0
    for _ in range(5):
        labels = np.unique(labels, return_inverse=True)[1]
        centres = group_means(points, labels)
        labels = nearest(centres, points)
    return np.unique(labels, return_inverse=True)[1]


def group_means(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The mean of `values` along the first axis, for each label."""
    member = labels == np.arange(labels.max() + 1)[:, None]
    return np.tensordot(member / member.sum(axis=1, keepdims=True), values, 1)


def nearest(centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The index of the centre that is nearest to each of `points`, as one flat array."""
    return ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=-1).ravel()
