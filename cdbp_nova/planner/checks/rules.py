"""Checks for the settings under which our rules would judge a VM differently from Nova."""

import contextlib
import itertools
import re
from collections.abc import Iterator

from oslo_config import cfg

from cdbp_nova.conf import loading
from cdbp_nova.conf import nova as nova_options
from cdbp_nova.model import CDBPError
from cdbp_nova.model.resources import PCPU
from cdbp_nova.model.text import listed
from cdbp_nova.planner.checks.deployment import BLAZAR, NOVA, PLANNER, Deployment
from cdbp_nova.planner.checks.findings import Finding, failure, warning
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.rules.blazar import PHYSICAL_HOST
from cdbp_nova.rules.cells.topology import CELLS_KEY
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.trees import PCI_COUNT_PREFIX
from cdbp_nova.sources.files.drivers import FileHostSource

# These drop no empty host, or only for an image, a hint or an extra spec that we do not judge.
_HARMLESS_FILTERS = re.compile(
    "(AllHosts|AvailabilityZone|CDBP|Compute|ComputeCapabilities|DifferentHost|ImageProperties|Json"
    "|NUMATopology|PciPassthrough|SameHost|SimpleCIDRAffinity|ServerGroup(Anti)?Affinity)Filter"
)
_BLAZAR_NOVA = "blazar:physical:host"
_MOST_CANDIDATES = 5000
"""Nova copies and filters each, so that many more would slow every boot by seconds."""


def same_settings(deployment: Deployment) -> Iterator[Finding]:
    """Compares the files with each other, and with what the running planner was given."""
    settings = {
        process: _settings_of(process, paths)
        for process, paths in deployment.files_by_process.items()
    }
    if plan := deployment.plan:
        settings.pop(PLANNER, None)
        if document := PlanNotes.of(plan).nova_settings:
            settings[PLANNER] = NovaSettings.from_document(document)
        elif NOVA in settings and (rules := settings[NOVA].isolating_rules):
            yield warning(
                f"Nova keeps VMs off hosts by {listed(rules)}, but the planner knows only the "
                "hosts' sizes. Give it [cdbp_cloud] credentials and those options."
            )
    for one, other in itertools.combinations(sorted(settings, key=NOVA.__ne__), 2):
        if names := nova_options.differences(settings[one], settings[other]):
            yield failure(
                f"{one.capitalize()} and {other} differ in {listed(names)}, so a reservation may "
                "get a host that Nova refuses it. Give both the values of nova.conf, and restart."
            )


def _settings_of(process: str, paths: list[str]) -> NovaSettings:
    conf = loading.parse(cfg.ConfigOpts(), loading.as_arguments(paths))
    if process != BLAZAR:
        return nova_options.settings(conf)
    for name in nova_options.AGGREGATE_NAMES:
        default = getattr(NovaSettings, name)
        conf.register_opt(cfg.StrOpt(name, default=default, deprecated_group=PHYSICAL_HOST), "nova")
    return nova_options.settings_of_blazar(conf)


def novas_own(deployment: Deployment) -> Iterator[Finding]:
    deployment.conf.register_opt(cfg.BoolOpt("allow_preemptibles", default=False), _BLAZAR_NOVA)
    deployment.conf.register_opt(
        cfg.BoolOpt("disable_fallback_pcpu_query", default=False), "workarounds"
    )
    settings = nova_options.settings(deployment.conf)
    if deployment.conf[_BLAZAR_NOVA].allow_preemptibles:
        yield failure(
            "Nothing evicts a preemptible VM for an instance reservation, whose boot would then "
            f"fail. Turn off [{_BLAZAR_NOVA}] allow_preemptibles."
        )
    others = set(settings.enabled_filters) - settings.host_filters
    if unknown := sorted(name for name in others if not _HARMLESS_FILTERS.fullmatch(name)):
        yield warning(
            f"Plans do not follow {listed(unknown)}, which may refuse a VM its planned "
            "host. Remove that from enabled_filters, or leave room to spare."
        )
    plan = deployment.plan
    pins = plan and PCPU in plan.result.problem.resource_classes
    checked = "NUMATopologyFilter" in settings.enabled_filters
    if pins and not (checked or deployment.conf.workarounds.disable_fallback_pcpu_query):
        yield warning(
            "Nova may give a VM shared CPUs for its pinned ones, which no plan foresees. Enable "
            "NUMATopologyFilter, or set [workarounds] disable_fallback_pcpu_query."
        )


def flavors(deployment: Deployment) -> Iterator[Finding]:
    inventory = deployment.cloud.inventory
    settings, trees = inventory.settings, inventory.trees.values()
    counted = {name for tree in trees for name in tree.host_type.resources}
    stated = _classes_in_hosts_file(deployment.conf)
    for alias in sorted(deployment.cloud.pci_aliases()):
        if alias not in settings.pci_aliases:
            yield warning(f"A flavor names the PCI alias {alias}; copy [pci] alias from nova.conf.")
        elif (name := settings.pci_alias(alias).resource_class) not in counted | stated:
            yield warning(
                f"Nothing counts the cards of the PCI alias {alias} ({name}), so no reservation "
                f"gets one. Put their hosts in an aggregate with {PCI_COUNT_PREFIX}{alias}=COUNT, "
                "or turn on PCI in Placement."
            )


def cells(deployment: Deployment) -> Iterator[Finding]:
    """Only Blazar's reservations name a flavor."""
    inventory = deployment.cloud.inventory
    if not any(demand.has_cells for demand in deployment.cloud.demands()):
        return
    if unknown := sorted(inventory.trees.keys() - inventory.topologies.keys()):
        yield warning(
            f"Some flavors need NUMA cells, and those of {listed(unknown)} are not known. A lease "
            "of such a flavor there may fail to boot, and never moves. Run CDBPFilter and "
            "NUMATopologyFilter in nova-scheduler and let it write to the table topologies, or "
            f"state {CELLS_KEY} on an aggregate."
        )
    blazar_files = [deployment.files[path] for path in deployment.files_by_process.get(BLAZAR, ())]
    has_store = any("connection" in each.get("cdbp_database", ()) for each in blazar_files)
    stated = (
        any(key == CELLS_KEY for a in t.aggregates for key, _ in a.metadata)
        for t in inventory.trees.values()
    )
    if blazar_files and not (has_store or all(stated)):
        yield warning(
            "blazar-manager does not learn the NUMA cells that the scheduler records. Set "
            "[cdbp_database] connection in blazar.conf."
        )


def candidate_limit(deployment: Deployment) -> Iterator[Finding]:
    hosts = needed = devices = 0
    if plan := deployment.plan:
        pool = plan.result.problem.pool
        hosts = len(pool.hosts) + sum(stock.count or 0 for stock in pool.stock)
        hosts = max(hosts, plan.result.hosts_used)
        needed = max(hosts, PlanNotes.of(plan).candidates)
    if deployment.conf.cdbp_cloud.auth_type:
        # The checks of the cloud report its failure.
        with contextlib.suppress(CDBPError):
            needed = max(needed, deployment.cloud.candidates())
            trees = deployment.cloud.inventory.trees.values()
            devices = sum(max(1, len(tree.providers) - 1) for tree in trees)
    # A VM with several devices has a candidate for each order of them, far more than are of use.
    enough = max(hosts, devices, _MOST_CANDIDATES)
    limit = deployment.conf.scheduler.max_placement_results
    if needed > enough:
        yield from _placements_limit(deployment.conf, needed, max(hosts, devices, limit))
        needed = max(hosts, devices)
    if limit < needed:
        yield warning(
            f"Placement offers the scheduler {limit} of {needed} allocation candidates, which may "
            f"hide a planned host. Raise [scheduler] max_placement_results to {needed} or more."
        )


def _placements_limit(conf: cfg.ConfigOpts, found: int, wanted: int) -> Iterator[Finding]:
    conf.register_opt(cfg.IntOpt("max_allocation_candidates", default=-1), "placement")
    conf.register_opt(cfg.StrOpt("allocation_candidates_generation_strategy"), "placement")
    spreads = conf.placement.allocation_candidates_generation_strategy == "breadth-first"
    if not (spreads and 0 < conf.placement.max_allocation_candidates <= wanted):
        yield warning(
            f"A VM with several devices has up to {found:,} allocation candidates, of which "
            "Placement would offer only the first hosts'. In placement.conf set [placement] "
            f"max_allocation_candidates = {wanted} and allocation_candidates_generation_strategy "
            "= breadth-first, and where Placement has it, [workarounds] "
            "optimize_for_wide_provider_trees = true. Give that file to this check too."
        )


def _classes_in_hosts_file(conf: cfg.ConfigOpts) -> set[str]:
    if conf.planner.host_source != "file" or not conf.planner.hosts_file:
        return set()
    return {name for kind in FileHostSource(conf).read().pool.types for name in kind.resources}
