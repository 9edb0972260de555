"""Small plans and claims."""

from cdbp_nova.model import VCPU, Host, HostType, Plan, Pool, Problem, Request, Result
from cdbp_nova.store import Claim, Node, Publication
from cdbp_nova.store.claims import Edit

POOL = Pool(tuple(Host(name, HostType("any", {VCPU: 8})) for name in "ab"))


def publication(vcpus=4, **hosts):
    """An endless reservation for each keyword, with a slot on each host that its letters name."""
    requests = tuple(Request(id_, {VCPU: vcpus}, amount=len(names)) for id_, names in hosts.items())
    plan = Plan({id_: tuple(names) for id_, names in hosts.items()})
    return Publication(Result(Problem(requests, POOL), plan, 1))


def claim(uuid, host, vcpus=4, **fields):
    return Claim(uuid, Node(host, host), {VCPU: vcpus}, **fields)


def write(store, *held, **edit):
    return store.claims.write(lambda turn: turn.write(Edit(list(held), **edit)))


def publish(store, content):
    return store.plans.publish(store.plans.lead("planner"), content, store.claims.read())
