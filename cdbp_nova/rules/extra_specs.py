"""What Nova makes of a flavor's extra specs. Functions raise ``ValueError`` for a bad value."""

import collections
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import os_resource_classes
from oslo_utils import strutils

from cdbp_nova.model.resources import PCPU, VCPU, Resources

RESERVATION_SPEC = "aggregate_instance_extra_specs:reservation"
"""Blazar puts a reservation's id into its flavor under this key."""
PCI_SPEC = "pci_passthrough:alias"

_AGGREGATE_SCOPE = "aggregate_instance_extra_specs:"
_MOST_CPUS = 100_000
_PCPU_SPEC = re.compile(r"resources\d*:PCPU")
# These shape the guest, or only qualify another spec that is judged in its turn.
_HARMLESS = re.compile(
    r"(quota|hw_rng|hw_video|blazar):.*|group_policy|(hw:)?hide_hypervisor_id|affinity_id"
    r"|aggregate_instance_extra_specs:reservation"
    r"|hw:(cpu_(max_)?(sockets|cores|threads)|cpu_dedicated_mask|cpu_realtime(_mask)?"
    r"|emulator_threads_policy|boot_menu|vif_multiqueue_enabled|pmu|serial_port_count"
    r"|watchdog_action|tpm_model|tpm_secret_security|mem_encryption_model"
    r"|ephemeral_encryption_format|usb_model|redirected_usb_ports|locked_memory)"
)
# ComputeCapabilitiesFilter compares these unscoped keys with the state of the host.
_HOST_ATTRIBUTE = re.compile(
    r"host(_ip)?|nodename|uuid|cpu_info|(hypervisor|vcpus|num|free|total_usable|disk_mb)_\w+"
    r"|\w+_allocation_ratio|failed_builds"
)
_THREAD_TRAITS = {
    "prefer": (),
    "require": ("HW_CPU_HYPERTHREADING",),
    "isolate": ("!HW_CPU_HYPERTHREADING",),
}
_ADDRESS_SPACES = {"emulate": "EMULATED", "passthrough": "PASSTHROUGH"}
_NUMBER_TESTS = {"=": operator.ge, "==": operator.eq, "!=": operator.ne}
_NUMBER_TESTS |= {">=": operator.ge, "<=": operator.le}
_TEXT_TESTS: Mapping[str, Callable[[str, str], bool]] = {
    "s==": operator.eq,
    "s!=": operator.ne,
    "s<": operator.lt,
    "s<=": operator.le,
    "s>": operator.gt,
    "s>=": operator.ge,
    "<in>": operator.contains,
}


@dataclass(frozen=True)
class Effect:
    """What Nova adds to its query of Placement for one spec."""

    traits: tuple[str, ...] = ()
    root_traits: tuple[str, ...] = ()
    resources: Resources = field(default_factory=dict)
    complete: bool = True
    """False if more than this decides, such as where the host's persistent memory lies."""


def effect_of(key: str, value: str, specs: Mapping[str, str]) -> Effect | None:
    """``None`` for a spec that Nova does not translate. May also raise ``KeyError``."""
    on = strutils.bool_from_string(value)
    match key:
        case "hw:cpu_thread_policy":
            return Effect(_THREAD_TRAITS[value])
        case "os:secure_boot":
            return Effect(("COMPUTE_SECURITY_UEFI_SECURE_BOOT",) * (value == "required"))
        case "hw:maxphysaddr_mode":
            return Effect((f"COMPUTE_ADDRESS_SPACE_{_ADDRESS_SPACES[value]}",))
        case "hw:tpm_version":
            # Older releases ask for fewer of these traits, and their hosts report fewer.
            return Effect(
                _traits("COMPUTE_SECURITY_TPM", value, specs.get("hw:tpm_model", "tis")[-3:]),
                _traits(
                    "COMPUTE_SECURITY_TPM_SECRET_SECURITY",
                    specs.get("hw:tpm_secret_security", "user"),
                ),
            )
        case "hw:virtio_packed_ring":
            return Effect(root_traits=("COMPUTE_NET_VIRTIO_PACKED",) * on)
        case "hw:sound_model":
            return Effect(root_traits=("COMPUTE_SOUND_MODEL_VIRTIO",) * (value == "virtio"))
        case "hw:ephemeral_encryption" if on:
            formats = filter(None, [specs.get("hw:ephemeral_encryption_format")])
            trait = "COMPUTE_EPHEMERAL_ENCRYPTION"
            return Effect(root_traits=(trait, *_traits(trait, *formats)))
        case "hw:mem_encryption" if on:
            model = _traits("HW_CPU_X86", specs.get("hw:mem_encryption_model") or "amd-sev")
            return Effect(model, resources={"MEM_ENCRYPTION_CONTEXT": 1})
        case "hw:ephemeral_encryption" | "hw:mem_encryption":
            return Effect()
        case "hw:pci_numa_affinity_policy":
            traits = ("COMPUTE_SOCKET_PCI_NUMA_AFFINITY",) * (value == "socket")
            return Effect(traits, complete=value in ("preferred", "legacy", "socket", "required"))
        case "hw:pmem":
            labels = filter(None, map(str.strip, value.split(",")))
            classes = (os_resource_classes.normalize_name(f"PMEM_NAMESPACE_{n}") for n in labels)
            return Effect(resources=collections.Counter(classes), complete=False)
        case "accel:device_profile":
            return Effect(root_traits=("COMPUTE_ACCELERATORS",), complete=False)
    return None


def pinned_cpus(vcpus: int, specs: Mapping[str, str]) -> Resources:
    """The CPUs that ``hw:cpu_policy`` asks for; none if they are shared."""
    emulator = int(specs.get("hw:emulator_threads_policy") == "isolate")
    match specs["hw:cpu_policy"]:
        case "shared":
            return {}
        case "dedicated":
            return {PCPU: vcpus + emulator}
        case "mixed":
            pinned = len(pinned_set(vcpus, specs))
            return {PCPU: pinned + emulator, VCPU: vcpus - pinned}
    raise ValueError("the CPU policy is unknown")


def pinned_set(vcpus: int, specs: Mapping[str, str]) -> set[int]:
    """The numbers of the VM's CPUs that are pinned."""
    policy = specs.get("hw:cpu_policy")
    if policy == "mixed":
        mask = specs.get("hw:cpu_dedicated_mask") or specs.get("hw:cpu_realtime_mask", "^")
        return cpus_in(mask, vcpus)
    asked = any(_PCPU_SPEC.fullmatch(key) and count(value) for key, value in specs.items())
    return cpus_in("^", vcpus) if policy == "dedicated" or asked else set()


def count(value: str) -> int:
    if not 0 <= int(value) < 2**31:
        raise ValueError("a count is out of range")
    return int(value)


def aggregate_key(key: str) -> str | None:
    """The metadata key that AggregateInstanceExtraSpecsFilter would look for.

    Blazar's own keys need no look: it puts a reservation's hosts into an aggregate that has them.
    """
    if key in (RESERVATION_SPEC, "affinity_id"):
        return None
    if key.startswith(_AGGREGATE_SCOPE):
        return key.removeprefix(_AGGREGATE_SCOPE)
    return None if ":" in key else key


def is_harmless(key: str) -> bool:
    return _HARMLESS.fullmatch(key) is not None


def is_host_attribute(key: str) -> bool:
    return _HOST_ATTRIBUTE.fullmatch(key) is not None


def meets(value: str, condition: str) -> bool:
    """Whether an aggregate's value meets a spec such as ``true``, ``>= 4`` or ``<or> a <or> b``."""
    sign, *operands = condition.split() or [""]
    if sign == "<or>":
        return value in operands[::2]
    if sign == "<all-in>":
        return bool(operands) and all(operand in value for operand in operands)
    if sign in _TEXT_TESTS:
        return bool(operands) and _TEXT_TESTS[sign](value, operands[0])
    if sign not in _NUMBER_TESTS:
        return value == condition
    try:
        return _NUMBER_TESTS[sign](float(value), float(operands[0]))
    except (IndexError, ValueError):
        return False


def _traits(prefix: str, *endings: str) -> tuple[str, ...]:
    return tuple(f"{prefix}_{re.sub('[^A-Z0-9]', '_', ending.upper())}" for ending in endings)


def cpus_in(mask: str, vcpus: int) -> set[int]:
    """For a mask such as ``0-3,^1``. One that begins with ``^`` takes away from all the CPUs."""
    every = range(min(vcpus, _MOST_CPUS))
    chosen, dropped = set(every if mask.lstrip().startswith("^") else ()), set[int]()
    for rule in filter(None, (rule.strip() for rule in mask.split(",") if rule != "^")):
        first, _, last = rule.removeprefix("^").partition("-")
        cpus = every[count(first.strip()) : count((last or first).strip()) + 1]
        (dropped if rule.startswith("^") else chosen).update(cpus)
    return chosen - dropped
