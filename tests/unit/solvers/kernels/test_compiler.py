import itertools
import os
import subprocess
import sys
import types

import pytest

from cdbp_nova.model import PAPER_POOL, Objective, Pool, Problem, Stock
from cdbp_nova.solvers import Limits, limits, solve
from cdbp_nova.solvers.kernels import compiler
from cdbp_nova.sources.workloads import workload_iii


@pytest.mark.usefixtures("compiled")
def test_interpreted_kernels_give_the_same_plan_as_compiled_ones(monkeypatch):
    problem = Problem(workload_iii(420, 120, seed=2, vms=64), PAPER_POOL)
    expected = solve(problem, Limits(300))
    monkeypatch.setattr(compiler, "_compiler", compiler._Compiler())
    monkeypatch.setattr(compiler, "_PATIENCE", 10**6)

    result = solve(problem, Limits(300))

    assert compiler._compiler.interpreted
    assert result.optimal
    assert result.plan == expected.plan


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize(
    ("objective", "stock"),
    [(Objective.HOSTS, None), (Objective.HOSTS, 25), (Objective.HOST_TIME, 60)],
)
def test_a_solve_by_work_ends_alike_on_a_slow_machine(monkeypatch, objective, stock):
    pool = Pool(stock=tuple(Stock(one.type, stock) for one in PAPER_POOL.stock))
    problem = Problem(workload_iii(420, 120, seed=2, vms=800), pool, objective)
    by_work = Limits(10**6, threads=1, work=0.2)
    expected = solve(problem, by_work)
    # Each look at the clock takes ten seconds, and kernels hand back as interpreted ones do.
    slow = types.SimpleNamespace(monotonic=itertools.count(step=10).__next__)
    monkeypatch.setattr(limits, "time", slow)
    monkeypatch.setattr(compiler, "_COMPILED_WORK", compiler._INTERPRETED_WORK)

    result = solve(problem, by_work)

    assert not result.optimal
    assert result.seconds < by_work.time_limit
    assert (result.plan, result.lower_bound) == (expected.plan, expected.lower_bound)
    assert result.plan != solve(problem, Limits(threads=1, work=0)).plan


def test_a_small_case_needs_no_numba():
    code = """
import sys
from cdbp_nova.model import PAPER_POOL, Problem
from cdbp_nova.solvers import solve
from cdbp_nova.sources.workloads import workload_ii
print(solve(Problem(workload_ii(24, 0), PAPER_POOL)).optimal, "numba" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True False\n"


def test_the_cache_falls_back_when_the_install_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "__pycache__").write_text("a file, in which not even root can make a folder")
    monkeypatch.setattr(compiler, "__file__", str(tmp_path / "compiler.py"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    find = compiler._cache_folder.__wrapped__

    assert find().parent == tmp_path / "home" / "cdbp-nova"

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    monkeypatch.setenv("TMPDIR", str(tmp_path))

    assert find().parent == tmp_path / f"cdbp-nova-{os.geteuid()}"


def test_the_compiling_child_ends_with_its_parent(tmp_path):
    code = """
from cdbp_nova.solvers import Limits, warm_up
from cdbp_nova.solvers.kernels import compiler
assert not warm_up(Limits(0.1))
print(compiler._compiler._child.pid)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}

    child = int(subprocess.check_output([sys.executable, "-c", code], env=environment))

    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)
