"""Advice to a buyer, found by solving variants of one problem within one time limit."""

from cdbp_nova.solvers.advice.advise import advise, study
from cdbp_nova.solvers.advice.what_if import with_owned

__all__ = ["advise", "study", "with_owned"]
