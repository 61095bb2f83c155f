"""Removing one of each related pair."""

import heapq
from collections import defaultdict

import numpy as np

from rlskat.core.arrays import Floats, Ints, blocks


def related_pairs(kernel: Floats, cutoff: float) -> Ints:
    """(pairs, 2): the samples i < j whose relatedness is above the cut-off."""
    found = [np.empty((0, 2), dtype=int)]
    for part in blocks(len(kernel), 256):
        pairs = np.argwhere(kernel[:, part] > cutoff) + np.array([0, part.start])
        found.append(pairs[pairs[:, 0] < pairs[:, 1]])
    return np.concatenate(found)


def prune(pairs: Ints, priority: Ints) -> dict[int, int]:
    """Samples to remove, each with a relative who stays, so that no pair is left whole.

    The sample with the fewest relatives left stays, and its relatives go; of equals, the one
    with the lower ``priority``. That keeps the most possible in any tree-like family, and
    nobody is removed without a relative who stays.
    """
    relatives: dict[int, set[int]] = defaultdict(set)
    for i, j in pairs.tolist():
        relatives[i].add(j)
        relatives[j].add(i)
    queue = [(len(others), priority[i], i) for i, others in relatives.items()]
    heapq.heapify(queue)
    removed = {}
    while queue:
        count, _, stays = heapq.heappop(queue)
        if stays not in relatives or count != len(relatives[stays]):
            continue
        leaving = relatives.pop(stays)
        touched: set[int] = set()
        for goes in leaving:
            removed[goes] = stays
            touched |= relatives.pop(goes)
        for other in touched & relatives.keys():
            relatives[other] -= leaving
            heapq.heappush(queue, (len(relatives[other]), priority[other], other))
    return removed
