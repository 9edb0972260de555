"""The default algorithm."""

import numpy as np

from cdbp_nova.solvers.first_fit import ddff_plus, first_fit
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.sweep import sweep


def dcbb(run: Run) -> None:
    instance = run.instance
    start = instance.pin if run.initial is None else run.initial
    hosts = np.argsort(~instance.used(start), kind="stable")
    run.offer(first_fit(run, start, np.arange(instance.vms), hosts))
    run.offer(sweep(instance, start))
    if not run.finished:
        ddff_plus(run)
