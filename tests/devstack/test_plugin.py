import pytest
from oslo_config import cfg

from cdbp_nova import conf
from cdbp_nova.planner.checks import rules
from cdbp_nova.planner.checks.deployment import Deployment
from tests.devstack.devstack import STACK, DevStack, needs_devstack

pytestmark = needs_devstack

ALL_FILTERS = "nova.scheduler.filters.all_filters"
BLAZAR_FILTER = "blazarnova.scheduler.filters.blazar_filter.BlazarFilter"
OUR_FILTER = "cdbp_nova.scheduler.filters.CDBPFilter"
OUR_WEIGHER = "cdbp_nova.scheduler.weights.CDBPWeigher"
STORE = "mysql+pymysql://root:db-secret@127.0.0.1/cdbp?charset=utf8"
STOCK_PLUGINS = "physical.host.plugin,virtual.instance.plugin,flavor.instance.plugin"
ALIASES = [f'{{"name": "card {n}", "vendor_id": "10de", "product_id": "20b{n}"}}' for n in (0, 1)]


def read(path):
    sections = {}
    cfg.ConfigParser(str(path), sections).parse()
    return sections


@pytest.fixture
def plain(tmp_path):
    devstack = DevStack(tmp_path)
    devstack.nova_conf.write_text("[filter_scheduler]\nenabled_filters = ComputeFilter\n")
    return devstack


@pytest.fixture
def with_blazar(plain):
    plain.enable_blazar()
    plain.blazar_conf.write_text(f"[manager]\nplugins = {STOCK_PLUGINS}\n")
    plain.nova_conf.write_text(
        "[filter_scheduler]\n"
        f"available_filters = {ALL_FILTERS}\n"
        f"available_filters = {BLAZAR_FILTER}\n"
        "enabled_filters = ComputeFilter, BlazarFilter\n"
        "weight_classes = site.Weigher\n"
    )
    return plain


def test_without_blazar_the_planner_reads_a_file(plain):
    plain.run(*STACK)
    nova = read(plain.nova_conf)
    assert nova["filter_scheduler"] == {
        "available_filters": [ALL_FILTERS, OUR_FILTER],
        "enabled_filters": ["ComputeFilter,CDBPFilter"],
        "weight_classes": [f"nova.scheduler.weights.all_weighers,{OUR_WEIGHER}"],
    }
    assert (nova["cdbp"], nova["cdbp_database"]) == ({"mode": ["enforce"]}, {"connection": [STORE]})
    options = conf.load([str(plain.cdbp_conf)])
    assert (options.planner.lease_source, options.planner.host_source) == ("file", "placement")
    assert (plain.cdbp_conf.parent / "requests.csv").read_text() == "none\n"
    assert read(plain.cdbp_conf)["cdbp_cloud"]["password"] == ["service&secret"]
    assert plain.cdbp_conf.stat().st_mode & 0o777 == 0o600


def test_it_installs_makes_the_user_and_the_store_and_starts_in_that_order(plain):
    plain.run(*STACK, "unstack")
    steps = [
        "setup_develop",
        "user create cdbp",
        "role add admin --user cdbp",
        "CREATE DATABASE cdbp",
        "db sync",
        "systemctl start devstack@cdbp-planner",
        "systemctl stop devstack@cdbp-planner",
    ]
    positions = [plain.calls.index(step) for step in steps]
    assert positions == sorted(positions)
    unit = read(plain.folder / "systemd" / "devstack@cdbp-planner.service")
    assert unit["Service"]["ExecStart"][0].endswith(f"cdbp-planner --config-file {plain.cdbp_conf}")


def test_novas_default_filters_are_kept_where_none_were_set(plain):
    plain.nova_conf.write_text("[DEFAULT]\n")
    plain.run("stack post-config")
    (enabled,) = read(plain.nova_conf)["filter_scheduler"]["enabled_filters"]
    assert enabled.startswith("ComputeFilter,")
    assert enabled.endswith("Filter,CDBPFilter")


def test_with_blazar_other_filters_weighers_and_plugins_are_kept(with_blazar):
    with_blazar.run(*STACK)
    assert read(with_blazar.nova_conf)["filter_scheduler"] == {
        "available_filters": [ALL_FILTERS, BLAZAR_FILTER, OUR_FILTER],
        "enabled_filters": ["ComputeFilter,BlazarFilter,CDBPFilter"],
        "weight_classes": [f"site.Weigher,{OUR_WEIGHER}"],
    }
    ours = "cdbp.physical.host.plugin,cdbp.virtual.instance.plugin,cdbp.flavor.instance.plugin"
    assert read(with_blazar.blazar_conf) == {
        "manager": {"plugins": [ours]},
        "cdbp_database": {"connection": [STORE]},
        "filter_scheduler": {"enabled_filters": ["ComputeFilter,BlazarFilter,CDBPFilter"]},
    }
    assert read(with_blazar.cdbp_conf)["planner"]["lease_source"] == ["blazar"]
    assert f"--config-file {with_blazar.blazar_conf} db sync --blazar" in with_blazar.calls


def test_novas_rules_reach_the_other_files_also_those_of_local_conf(with_blazar):
    with_blazar.run("stack post-config")
    with with_blazar.nova_conf.open("a") as stream:
        stream.write("[pci]\n" + "".join(f"alias = {each}\n" for each in ALIASES))
        stream.write("[scheduler]\nenable_isolated_aggregate_filtering = True\n")
    with_blazar.run("stack extra", "stack extra")
    files = with_blazar.nova_conf, with_blazar.blazar_conf, with_blazar.cdbp_conf
    for path in files:
        assert read(path)["pci"] == {"alias": ALIASES}
    assert "restart devstack@blazar-m" in with_blazar.calls
    deployment = Deployment(conf.load(files))
    deployment.plan = None
    assert list(rules.same_settings(deployment)) == []


def test_stock_blazar_can_be_kept(with_blazar):
    with_blazar.settings["CDBP_BLAZAR_PLUGINS"] = "False"
    with_blazar.run(*STACK)
    assert read(with_blazar.blazar_conf) == {"manager": {"plugins": [STOCK_PLUGINS]}}
    assert "--blazar" not in with_blazar.calls


@pytest.mark.parametrize("kind", ["plain", "with_blazar"])
def test_a_second_run_changes_no_file(kind, request):
    devstack = request.getfixturevalue(kind)
    devstack.run(*STACK)
    (devstack.cdbp_conf.parent / "requests.csv").write_text("the operator's own\n")
    files = [*devstack.folder.glob("*.conf"), *devstack.cdbp_conf.parent.iterdir()]
    before = [path.read_text() for path in files]
    devstack.run(*STACK)
    assert [path.read_text() for path in files] == before


def test_clean_takes_out_only_what_is_ours(with_blazar):
    with_blazar.run(*STACK, "unstack", "clean", "clean")
    assert read(with_blazar.nova_conf)["filter_scheduler"] == {
        "available_filters": [ALL_FILTERS, BLAZAR_FILTER],
        "enabled_filters": ["ComputeFilter,BlazarFilter"],
        "weight_classes": ["site.Weigher"],
    }
    assert read(with_blazar.blazar_conf)["manager"] == {"plugins": [STOCK_PLUGINS]}
    assert "db-secret" not in with_blazar.nova_conf.read_text()
    assert not with_blazar.cdbp_conf.parent.exists()


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("TEST_PLUGINS", "cdbp-nova blazar", "put 'enable_plugin blazar' before"),
        ("CDBP_MODE", "strict", "use observe, prefer or enforce"),
    ],
)
def test_a_wrong_local_conf_stops_before_anything_is_installed(
    with_blazar, setting, value, message
):
    with_blazar.settings[setting] = value
    done = with_blazar.run(*STACK, check=False)
    assert done.returncode != 0
    assert message in done.stderr
    assert not (with_blazar.folder / "calls").exists()
