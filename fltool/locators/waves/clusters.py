"""Select the recorders nearest to a fault, by K-means and the elbow rule (Galvez and Abur 2022, section II-C)."""

import numpy as np

from fltool.phases.arrays import Array

# The largest number of clusters tried, and the K-means runs for each number. A numerical choice, not fitted to
# data.
_MOST_CLUSTERS = 8
_RESTARTS = 8


def features(time_s: Array, from_first_s: Array, wtc2: Array | None = None) -> Array:
    """Return the (recorders, features) matrix of equation (3), or that of equation (4) if `wtc2` is given.

    The features are the arrival time, the travel time from the first recorder, and log2(WTC^2 + 1). They have no common
    unit, so each is scaled to unit standard deviation.
    """
    columns = np.column_stack([time_s, from_first_s] + ([] if wtc2 is None else [np.log2(wtc2 + 1)]))
    return (columns - columns.mean(axis=0)) / columns.std(axis=0).clip(1e-30)


def nearest_cluster(points: Array, reference: int) -> Array:
    """Return a mask of the points that are in the same cluster as point `reference`."""
    from scipy.cluster.vq import kmeans, vq

    counts = range(1, min(_MOST_CLUSTERS, len(np.unique(points, axis=0))) + 1)
    # The seed is fixed so that one event always gets one answer.
    found = [vq(points, kmeans(points, count, _RESTARTS, seed=0)[0]) for count in counts]
    label = found[elbow(np.array([distance @ distance for _, distance in found]))][0]
    return label == label[reference]


def elbow(costs: Array) -> int:
    """Return the index at which a falling curve lies furthest below its chord."""
    return int(np.argmax(np.linspace(costs[0], costs[-1], len(costs)) - costs))
