"""Floating IPs. The lab has no Neutron, so no contract holds this part."""

from tests.fake_cloud.replies import found, refuse_if


class Neutron:
    def __init__(self):
        self.addresses = {}
        """By address, which is also the id."""

    def answer(self, call):
        match call.method, *call.path:
            case "POST", "floatingips":
                asked = call.body["floatingip"]
                address = asked["floating_ip_address"]
                refuse_if(address in self.addresses, 409, "The address is allocated already")
                self.addresses[address] = asked | {"id": address, "port_id": None, "tags": []}
                return {"floatingip": self.addresses[address]}
            case "PUT", "floatingips", address, "tags":
                found(self.addresses, address)["tags"] = call.body["tags"]
            case "GET", "floatingips":
                one = self.addresses.get(call.query["floating_ip_address"])
                return {"floatingips": [one] if one else []}
            case "GET", collection:
                return {collection.replace("-", "_"): []}
            case "DELETE", "floatingips", address:
                found(self.addresses, address)
                del self.addresses[address]
        return None
