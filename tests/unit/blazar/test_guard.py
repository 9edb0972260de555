import importlib
import re
from pathlib import Path

import pytest
from blazar import policy
from blazar.db.sqlalchemy import facade_wrapper
from blazar.exceptions import BlazarException
from blazar.manager.service import ManagerService
from blazar.plugins.flavor import flavor_plugin

from cdbp_nova import blazar as adapter
from cdbp_nova.blazar import plugins
from cdbp_nova.blazar.compat import install


class OtherFlavorPlugin:
    pass


def test_the_manager_does_not_start_on_a_blazar_with_other_internals(blazar, monkeypatch):
    monkeypatch.delattr(ManagerService, "_existing_allocations")
    monkeypatch.delattr(policy, "_ENFORCER")
    monkeypatch.setattr(flavor_plugin, "FlavorPlugin", OtherFlavorPlugin)
    monkeypatch.setattr(ManagerService, "update_lease", lambda self, context, lease_id: None)
    with pytest.raises(BlazarException, match="do not support this release") as refusal:
        blazar.use_plugins("cdbp")
    for name in ("._existing_allocations", "_ENFORCER", "FlavorPlugin._instance_plugin"):
        assert f"{name} is missing" in str(refusal.value)
    assert "update_lease takes (context lease_id) instead of (lease_id values)" in str(
        refusal.value
    )
    monkeypatch.undo()


def test_a_fork_on_which_our_modules_cannot_be_imported_is_told_why(monkeypatch):
    monkeypatch.delattr(facade_wrapper, "session_for_read")
    with pytest.raises(ImportError, match=r"session_for_read is missing .* Chameleon's"):
        importlib.reload(plugins)


def sources(pattern="**/*.py"):
    root = Path(adapter.__file__).parent
    return {str(path.relative_to(root)): path.read_text() for path in root.glob(pattern)}


def test_the_guard_covers_each_private_name_of_blazars_and_all_that_is_wrapped():
    guarded = {path.rpartition(":")[2].rpartition(".")[2] for path in install.internals()}
    private = r"\b(?:manager|policy|plugin|monitor|enforcement)\.(_[A-Za-z]\w+)"
    replaced = r'\bwrap\(\w+, "(\w+)"|^ +(?:manager|plugin|monitor)\.(\w+) = '
    text = "\n".join(sources().values())
    touched = {*re.findall(private, text), *map("".join, re.findall(replaced, text, re.M))}
    assert len(touched) > 15
    assert touched - guarded == {
        *("get_availability", "list_packed_types", "list_queue_entries"),  # We add these.
        *("create_queue_entry", "get_queue_entry", "delete_queue_entry"),
        *("foresee_drain", "set_drained", "get_usage", "get_usage_history"),
    }


def test_only_the_repository_opens_blazars_database():
    users = {
        name
        for name, text in sources().items()
        if re.search(r"db_api|sqlalchemy[. ]\w* ?import", text)
    }
    assert {name.partition("/")[0] for name in users} == {"repository", "schema"}


def test_one_module_alone_deletes_servers():
    users = {
        name
        for name, text in sources().items()
        if re.search(r"delete_server\(|servers\.delete\(", text)
    }
    assert users == {"cloud/nova.py", "reconciler/servers.py"}
