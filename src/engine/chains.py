"""Labels for the residues of a model that change only a few times along each chain."""

import numpy as np

from .atoms import Records
from .numerics.arrays import Array, Indices


def label_stretches(records: Records, scores: Array, cost: float) -> Indices:
    """For each atom, the label that gives the most score (atoms, labels), counted once for each residue.

    Each change of label within a chain has this `cost`. The algorithm is Viterbi's.
    """
    residues = records.residues
    starts = np.flatnonzero(np.diff(residues, prepend=-1))
    means = np.add.reduceat(scores, starts) / np.bincount(residues)[:, None]
    costs = cost * np.append(False, records.chains[starts[1:]] == records.chains[starts[:-1]])
    totals = np.zeros_like(means)
    for index, (own, toll) in enumerate(zip(means, costs, strict=True)):
        totals[index] = own + np.maximum(totals[index - 1], totals[index - 1].max() - toll)
    labels = totals.argmax(axis=1)
    for index in range(len(labels) - 2, -1, -1):
        if totals[index, labels[index + 1]] > totals[index, labels[index]] - costs[index + 1]:
            labels[index] = labels[index + 1]
    return np.asarray(labels[residues])
