"""Requests, hosts, plans, load over time and the verifier. No I/O and no heavy imports.

Times are seconds: Unix time for dates, and whatever a file gives for plain numbers.
"""

from cdbp_nova.model.errors import CDBPError, InputError, InvalidPlanError, UnavailableError
from cdbp_nova.model.load import Load
from cdbp_nova.model.plan import Plan, Result
from cdbp_nova.model.pool import PAPER_HOST_TYPES, PAPER_POOL, Host, HostType, Pool, Stock
from cdbp_nova.model.problem import Objective, Problem
from cdbp_nova.model.request import FOREVER, Policy, Request
from cdbp_nova.model.resources import DISK_GB, MEMORY_MB, VCPU, Resources, fits
from cdbp_nova.model.verify import faults, verify

__all__ = [
    "DISK_GB",
    "FOREVER",
    "MEMORY_MB",
    "PAPER_HOST_TYPES",
    "PAPER_POOL",
    "VCPU",
    "CDBPError",
    "Host",
    "HostType",
    "InputError",
    "InvalidPlanError",
    "Load",
    "Objective",
    "Plan",
    "Policy",
    "Pool",
    "Problem",
    "Request",
    "Resources",
    "Result",
    "Stock",
    "UnavailableError",
    "faults",
    "fits",
    "verify",
]
