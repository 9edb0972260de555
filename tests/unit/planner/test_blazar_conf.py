import pytest

from cdbp_nova import conf
from cdbp_nova.planner.checks import blazar_conf, rules
from cdbp_nova.planner.checks.deployment import Deployment


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("cdbp.physical.host.plugin, cdbp.flavor.instance.plugin", None),
        ("physical.host.plugin,cdbp.virtual.instance.plugin", None),
        ("physical.host.plugin,virtual.instance.plugin", None),
        ("physical.host.plugin,cdbp.physical.host.plugin", "both ours and physical.host.plugin"),
        ("cdbp.host.plugin", "has cdbp.host.plugin; ours are"),
        ("cdbp.physical.host.plugin,virtual.instance.plugin", None),
    ],
)
def test_the_line_of_plugins(tmp_path, line, words):
    (path := tmp_path / "blazar.conf").write_text(f"[manager]\nplugins = {line}\n")
    findings = [text for _, text in blazar_conf.plugins(Deployment(conf.load([path])))]
    assert [words in text for text in findings] == ([True] if words else [])


@pytest.mark.parametrize("novas", ["freepool", "idle"])
def test_a_free_pool_that_only_blazar_has_renamed_is_named(tmp_path, novas):
    (blazar := tmp_path / "blazar.conf").write_text(
        "[manager]\n[nova]\naggregate_freepool_name = idle\n"
    )
    (nova := tmp_path / "nova.conf").write_text(
        f"[cdbp]\n[blazar:physical:host]\naggregate_freepool_name = {novas}\n"
    )
    findings = [text for _, text in rules.same_settings(Deployment(conf.load([blazar, nova])))]
    assert ["aggregate_freepool_name" in text for text in findings] == [True] * (novas != "idle")
