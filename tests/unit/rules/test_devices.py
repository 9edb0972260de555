"""Whatever fits the device kinds is granted, whichever provider Nova gives each earlier VM."""

import collections

from hypothesis import given, settings
from hypothesis import strategies as st

from cdbp_nova.model import Host, Pool, fits
from cdbp_nova.rules.demand import Applicant, Demand, Flavor
from cdbp_nova.rules.devices import DeviceKinds
from cdbp_nova.rules.eligibility import Eligibility
from cdbp_nova.rules.groups import in_words
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.trees import HostTree, Provider, Supply

TYPES = st.sampled_from(["", "CUSTOM_A", "CUSTOM_B"])
WISHES = st.lists(st.tuples(st.integers(1, 2), TYPES), min_size=1, max_size=5)
GPUS = st.lists(st.tuples(st.integers(1, 4), TYPES), min_size=1, max_size=3)


def demand_of(amount, trait):
    specs = {"resources1:VGPU": str(amount)} | ({f"trait1:{trait}": "required"} if trait else {})
    return Demand.of_flavor(Flavor(0, 0, 0, specs), NovaSettings())


def tree_of(gpus):
    children = (Provider.of({"VGPU": Supply(n, n)}, filter(None, [trait])) for n, trait in gpus)
    return HostTree((Provider(()), *children))


def admitted(gpus, wishes):
    trees, demands = {"host": tree_of(gpus)}, [demand_of(*wish) for wish in wishes]
    pool = Pool((Host("host", trees["host"].host_type),))
    eligibility = Eligibility(pool, trees, NovaSettings())
    kinds = DeviceKinds.of(trees.values(), (name for each in demands for name in each.devices))
    assert DeviceKinds.from_document(kinds.as_document()) == kinds
    capacity, load, found = kinds.pool(pool, trees)["host"].type.resources, {}, []
    for wish, demand in zip(wishes, demands, strict=True):
        more = collections.Counter(load) + collections.Counter(
            kinds.size(demand.resources, demand.devices)
        )
        if eligibility.verdict(Applicant(demand)).hosts is None and fits(more, capacity):
            load = more
            found.append(wish)
    return found


def always_granted(gpus, wishes):
    if not wishes:
        return True
    (amount, wanted), *rest = wishes
    suiting = [at for at, (n, trait) in enumerate(gpus) if n >= amount and wanted in ("", trait)]
    after = ([(n - amount * (i == at), t) for i, (n, t) in enumerate(gpus)] for at in suiting)
    return bool(suiting) and all(always_granted(left, rest) for left in after)


@settings(max_examples=300)
@given(GPUS, WISHES, st.randoms())
def test_what_is_admitted_is_granted_in_any_order(gpus, wishes, rng):
    found = admitted(gpus, wishes)
    rng.shuffle(found)
    assert always_granted(gpus, found)


@given(GPUS, st.integers(1, 2), TYPES)
def test_equal_vms_get_all_that_the_providers_hold(gpus, amount, wanted):
    room = sum(n // amount for n, trait in gpus if wanted in ("", trait))
    assert len(admitted(gpus, [(amount, wanted)] * 13)) == room


def test_a_kind_has_a_name_for_people():
    names = [name for wish in ((1, "CUSTOM_A"), (2, "")) for name in demand_of(*wish).devices]
    assert list(map(in_words, [*names, "VGPU"])) == [
        "VGPU with CUSTOM_A",
        "2 VGPU together",
        "VGPU",
    ]
