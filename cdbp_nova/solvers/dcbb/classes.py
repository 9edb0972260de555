"""Fewer host classes. Hosts of one model differ by a few MB, and each size would be a class.

Bounds count each host as the largest of its class, and plans count it as it is.
"""

import dataclasses

import numpy as np

from cdbp_nova.solvers.data import ProblemData
from cdbp_nova.solvers.dcbb.params import BOUNDS


def merge_classes(data: ProblemData) -> ProblemData:
    """Join the classes that take the same kinds at the same price, and are about equally large.

    Bounds then count each host as the largest of its class, and plans count it as it is.
    """
    # No load can use what is left over after the last whole unit of the VMs' sizes.
    unit = np.gcd.reduce(data.kind_size, axis=0).clip(1)
    usable = data.capacity // unit * unit
    tolerance = BOUNDS.size_tolerance * (len(np.unique(usable, axis=0)) > BOUNDS.few_sizes)
    leaders: dict[tuple[float, bytes], list[int]] = {}
    leader_of = np.arange(len(usable))
    for own in np.lexsort(-usable.T).tolist():
        alike = leaders.setdefault((data.price[own], data.allowed[:, own].tobytes()), [])
        near = (abs(usable[alike] - usable[own]) <= tolerance * usable[own]).all(axis=1)
        if near.any():
            leader_of[own] = alike[near.argmax()]
        else:
            alike.append(own)
    kept, merged = np.unique(leader_of, return_inverse=True)
    capacity = usable[kept]
    np.maximum.at(capacity, merged, usable)
    return dataclasses.replace(
        data,
        allowed=np.ascontiguousarray(data.allowed[:, kept]),
        host_class=merged[data.host_class],
        capacity=capacity,
        price=data.price[kept],
        measured=None if (capacity[merged] == usable).all() else usable[data.host_class],
    )
