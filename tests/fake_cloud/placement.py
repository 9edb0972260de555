"""Providers, their inventories and allocations, and resource classes."""

import uuid

from tests.fake_cloud.replies import RefusedError, found, refuse_if

_DEFAULTS = {"reserved": 0, "allocation_ratio": 1.0, "min_unit": 1, "step_size": 1}


def slot_class(reservation_id):
    return "CUSTOM_RESERVATION_" + reservation_id.upper().replace("-", "_")


class Placement:
    def __init__(self):
        self.providers, self.classes = {}, set()
        """The providers go by name."""
        self._by_uuid = {}

    def add_provider(self, name, root=None, traits=(), **totals):
        key = str(uuid.uuid5(uuid.NAMESPACE_DNS, name))
        root = self.providers[root]["uuid"] if root else key
        provider = {"name": name, "uuid": key, "root_provider_uuid": root, "generation": 0}
        provider |= {"traits": sorted(traits), "inventories": {}, "allocations": {}}
        self.providers[name] = self._by_uuid[key] = provider | {"aggregates": []}
        for resource_class, total in totals.items():
            self.set_inventory(name, resource_class, total=total, max_unit=total)
        return self.providers[name]

    def remove_provider(self, name):
        del self._by_uuid[self.providers.pop(name)["uuid"]]

    def set_inventory(self, name, resource_class, **fields):
        inventories = self.providers[name]["inventories"]
        self.change(name)["inventories"][resource_class] = (
            inventories.get(resource_class, _DEFAULTS) | fields
        )

    def change(self, name):
        """The provider, for a change that raises its generation."""
        self.providers[name]["generation"] += 1
        return self.providers[name]

    def allocate(self, consumer, name, **amounts):
        self.change(name)["allocations"][consumer] = {"resources": amounts}

    def release(self, consumer):
        """This changes no generation."""
        for provider in self.providers.values():
            provider["allocations"].pop(consumer, None)

    def usage(self, name, resource_class):
        allocations = self.providers[name]["allocations"].values()
        return sum(each["resources"].get(resource_class, 0) for each in allocations)

    def grants(self, name, amounts):
        def free(key):
            each = self.providers.get(name, {"inventories": {}})["inventories"].get(key)
            total = each and (each["total"] - each["reserved"]) * each["allocation_ratio"]
            return min(each["max_unit"], total - self.usage(name, key)) if each else 0

        return all(amount <= free(key) for key, amount in amounts.items())

    def answer(self, call):
        refuse_if(not call.by_admin, 403, "Policy does not allow this")
        match call.method, *call.path:
            case "POST" | "PUT", "resource_classes", *named:
                name = named[0] if named else call.body["name"]
                refuse_if(not named and name in self.classes, 409, "It exists already")
                self.classes.add(name)
            case "GET", "resource_classes":
                return {"resource_classes": [{"name": name} for name in sorted(self.classes)]}
            case "DELETE", "resource_classes", name:
                refuse_if(name not in self.classes, 404, "No such resource class")
                used = any(name in each["inventories"] for each in self.providers.values())
                refuse_if(used, 409, "The class is in use in an inventory")
                self.classes.remove(name)
            case "GET", "resource_providers":
                return {"resource_providers": list(map(_listed, self._matching(call.query)))}
            case "POST", "resource_providers":
                refuse_if(call.body["name"] in self.providers, 409, "It exists already")
                root = found(self._by_uuid, call.body["parent_provider_uuid"])
                return _listed(self.add_provider(call.body["name"], root["name"]))
            case method, "resource_providers", key, *rest:
                return self._about(found(self._by_uuid, key), method, rest, call.body)
            case _:
                raise NotImplementedError(call)
        return None

    def _matching(self, query):
        providers = self.providers.values()
        if "name" in query:
            providers = [self.providers[query["name"]]] if query["name"] in self.providers else []
        for trait in filter(None, query.get("required", "").split(",")):
            providers = [
                p for p in providers if (trait.lstrip("!") in p["traits"]) ^ ("!" in trait)
            ]
        if "member_of" in query:
            wanted = set(query["member_of"].removeprefix("in:").split(","))
            providers = [p for p in providers if wanted.intersection(p["aggregates"])]
        return providers

    def _about(self, provider, method, path, body):
        name, inventories = provider["name"], provider["inventories"]
        match method, *path:
            case ("DELETE",):
                refuse_if(provider["allocations"], 409, "The provider has allocations")
                return self.remove_provider(name)
            case "GET", "usages":
                reply = {"usages": {each: self.usage(name, each) for each in inventories}}
            case "GET", part:
                reply = {part: provider[part]}
            case "PUT", "inventories":
                if body["resource_provider_generation"] != provider["generation"]:
                    raise RefusedError(409, "generation conflict", "placement.concurrent_update")
                new = {
                    k: _DEFAULTS | {"max_unit": 2**31} | v for k, v in body["inventories"].items()
                }
                unknown = {k for k in new.keys() - inventories.keys() if k.startswith("CUSTOM_")}
                refuse_if(unknown - self.classes, 400, "Unknown resource class")
                refuse_if(any(each["total"] < 1 for each in new.values()), 400, "A total is 0")
                self._require_unused(name, inventories.keys() - new.keys())
                reply = {"inventories": new}
                self.change(name)["inventories"] = new
            case "DELETE", "inventories", resource_class:
                found(inventories, resource_class)
                self._require_unused(name, [resource_class])
                del self.change(name)["inventories"][resource_class]
                return None
        return reply | {"resource_provider_generation": provider["generation"]}

    def _require_unused(self, name, classes):
        if any(self.usage(name, each) for each in classes):
            raise RefusedError(409, "The inventory is in use", "placement.inventory.inuse")


def _listed(provider):
    return {key: provider[key] for key in ("name", "uuid", "root_provider_uuid", "generation")}
