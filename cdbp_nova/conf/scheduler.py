"""``[cdbp]`` in nova.conf: how the filter and the weigher behave."""

from oslo_config import cfg

GROUP = "cdbp"

OBSERVE, PREFER, ENFORCE = "observe", "prefer", "enforce"

OPTS = [
    cfg.StrOpt(
        "mode",
        default=ENFORCE,
        mutable=True,
        choices=[
            (OBSERVE, "Log where each VM would go, and leave the choice to Nova."),
            (PREFER, "Steer VMs to their planned hosts, and refuse nothing."),
            (ENFORCE, "Also refuse bad hints, and keep other VMs out of promised room."),
        ],
        help="How far the scheduler follows the plan.",
    ),
    cfg.BoolOpt(
        "allow_duration_hint",
        default=False,
        mutable=True,
        help="Believe the hint cdbp_duration, in seconds, on a VM without a reservation. It may "
        "then use room that is promised for later. Nothing deletes the VM when its time is up.",
    ),
    cfg.FloatOpt(
        "store_timeout",
        default=5,
        min=0.1,
        help="Seconds that a VM waits for the store. After that the rest of its request is "
        "scheduled from the last plan.",
    ),
    cfg.FloatOpt(
        "sweep_interval",
        default=10,
        min=0.1,
        help="Seconds between comparisons of the claims with Nova's instances. A boot does not "
        "wait for one: it checks the claims that are in its way. The hosts' NUMA cells are "
        "recorded as often, unless that takes over a twentieth of the time.",
    ),
    cfg.FloatOpt(
        "plan_poll_interval",
        default=1,
        min=0,
        help="Seconds between looks for a new plan, which is then loaded in the background. The "
        "planner announces a large plan early enough for the default. 0 leaves all loading to "
        "the requests.",
    ),
    cfg.FloatOpt(
        "max_plan_age",
        default=900,
        min=0,
        mutable=True,
        help="If no planner has checked the plan for this many seconds, leases may have changed "
        "unseen. A VM whose cdbp_reservation hint fails a check is then not refused, but kept "
        "out of promised room. 0 trusts a plan of any age.",
    ),
    cfg.FloatOpt(
        "weight_multiplier",
        default=100,
        min=0,
        mutable=True,
        help="How strongly VMs without a slot are packed onto hosts in use. The default "
        "outweighs Nova's spreading weighers and yields to its build failure and cross-cell "
        "weighers. With 0, Nova's weighers choose among the hosts where no promise is broken.",
    ),
    cfg.BoolOpt(
        "spare_devices",
        default=True,
        mutable=True,
        help="Weigh a VM without a slot away from the hosts whose GPUs or other devices it does "
        "not use. This comes before packing.",
    ),
]


def register_opts(conf: cfg.ConfigOpts) -> None:
    conf.register_opts(OPTS, group=GROUP)


def list_opts() -> list[tuple[str, list[cfg.Opt]]]:
    return [(GROUP, OPTS)]
