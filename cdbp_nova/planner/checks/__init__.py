"""The checks of `cdbp check`. Each yields findings, and each finding names its remedy."""

import contextlib
from collections.abc import Iterator, Mapping

from oslo_config import cfg
from oslo_upgradecheck.upgradecheck import Code, Result

from cdbp_nova.model import CDBPError
from cdbp_nova.planner.checks import blazar_conf, keystone, nova_conf, options, rules, services
from cdbp_nova.planner.checks.deployment import Deployment
from cdbp_nova.planner.checks.findings import Check, Finding, failure


def run_checks(
    conf: cfg.ConfigOpts, of_blazar: Mapping[str, Check] | None = None
) -> dict[str, Result]:
    """By name, the result of each check that applies. ``of_blazar`` are more for blazar.conf."""
    deployment, sections = Deployment(conf), set(conf.list_all_sections())
    checks: dict[str, Check] = {"Options": options.values_and_names}
    if deployment.has_scheduler:
        nova_conf.register_opts(conf)
        checks |= nova_conf.CHECKS
    checks |= {"Store and schema": services.store, "Plan": services.plan}
    checks["Shared settings"] = rules.same_settings
    if "manager" in sections:
        checks["Blazar's plugins"] = blazar_conf.plugins
        checks |= {"Reclaiming": blazar_conf.reclaiming, **(of_blazar or {})}
    if "planner" in sections:
        checks["Sources"] = services.sources
    with contextlib.suppress(cfg.Error):  # The check of the options reports it.
        if conf.planner.lease_source == "blazar" or conf.planner.host_source == "placement":
            checks |= {"Credentials and role": services.access, "Hosts": services.hosts}
        if conf.cdbp_cloud.auth_type:
            checks["Flavors"] = rules.flavors
            if conf.planner.lease_source == "blazar":
                checks["NUMA cells"] = rules.cells
            if conf.planner.lease_source == "blazar" or "manager" in sections:
                checks |= {"Blazar's routes": blazar_conf.routes, "Limits": keystone.limits}
    return {name: _result(list(_findings(check, deployment))) for name, check in checks.items()}


def _findings(check: Check, deployment: Deployment) -> Iterator[Finding]:
    try:
        yield from check(deployment)
    except CDBPError as error:
        yield failure(str(error))
    except cfg.Error:
        # Its text may quote a password.
        yield failure("An option that this check needs has a bad value; mend that first.")
    except Exception as error:
        yield failure(f"The check itself failed with {type(error).__name__}.")


def _result(findings: list[Finding]) -> Result:
    code = max((code for code, _ in findings), default=Code.SUCCESS)
    return Result(code, " ".join(text for _, text in findings) or None)
