"""Words that a dean can read, for the ids and codes of a live cloud."""

import re
from collections.abc import Iterable, Mapping

from cdbp_nova.model import MEMORY_MB, VCPU, HostType, Resources
from cdbp_nova.model.resources import HOST_CLASSES, PCPU, STANDARD_CLASSES
from cdbp_nova.report.text import described
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.trees import HostTree

_CODE = re.compile(r"instance:[\w-]+:[\w.-]*\w|[\w-]+")
_MADE_UP_TYPE = re.compile(r"\d+c-\d+m-(shared|\d+d)(-x[0-9a-f]{8})?")
_CARD = re.compile(r"CUSTOM_PCI_([0-9A-F]{4})_([0-9A-F]{4})")
_GPU_VENDORS = {"10DE": "NVIDIA", "1002": "AMD"}
_GPU = re.compile(r"GPU|NVIDIA|TESLA|RTX|\b(G?[ABHLPTV]\d{1,4}[GS]?|MI\d{2,3}[AX]?)\b")
_STANDARD = {"VGPU": "virtual GPU", "PGPU": "GPU", PCPU: "dedicated CPUs"}


class Names:
    """Call it on any text to replace the codes that it knows."""

    def __init__(
        self,
        settings: NovaSettings,
        trees: Iterable[HostTree] = (),
        types: Iterable[HostType] = (),
        ids: Mapping[str, str] | None = None,
    ) -> None:
        self._words = _STANDARD | _by_trait(trees)
        self._gpus = set()
        for name, alias in sorted(settings.pci_aliases.items(), reverse=True):
            self._words[alias.resource_class] = name if " " in name else _tidied(name.upper())
            if alias.model and alias.model[0].upper() in _GPU_VENDORS:
                self._gpus.add(alias.resource_class)
        self._words |= {t.name: self._type(t) for t in types if _MADE_UP_TYPE.fullmatch(t.name)}
        self._words |= ids or {}

    def __call__(self, text: str) -> str:
        return _CODE.sub(lambda code: self._word(code[0]), text)

    def is_gpu(self, resource_class: str) -> bool:
        """Placement does not say, so this goes by the card's vendor and by its names."""
        card = _CARD.fullmatch(resource_class)
        if resource_class in self._gpus or (card and card[1] in _GPU_VENDORS):
            return True
        own = "" if card else _tidied(resource_class)
        return bool(_GPU.search(f"{own} {self._words.get(resource_class, '').upper()}"))

    def amount(self, resource_class: str, amount: int) -> str:
        if resource_class in STANDARD_CLASSES:
            return described(resource_class, amount)
        return f"{amount:,} \N{MULTIPLICATION SIGN} {self(resource_class)}"

    def size(self, size: Resources) -> str:
        """The devices, or the CPUs if there is none."""
        shown = _devices(size) or [name for name in (VCPU, PCPU) if size.get(name)]
        return ", ".join(self.amount(name, size[name]) for name in shown)

    def _word(self, code: str) -> str:
        return self._words.get(code) or (_tidied(code) if code.startswith("CUSTOM_") else code)

    def _type(self, kind: HostType) -> str:
        size = kind.resources
        cpus, memory = size.get(VCPU, 0) + size.get(PCPU, 0), size.get(MEMORY_MB, 0) / 1024
        cards = (f"{size[name]}\N{MULTIPLICATION SIGN}{self(name)}" for name in _devices(size))
        return "/".join((f"{cpus}-CPU", f"{memory:.0f}-GB", *cards))


def _devices(size: Resources) -> list[str]:
    return sorted(name for name in size.keys() - HOST_CLASSES if size[name])


def _tidied(code: str) -> str:
    if card := _CARD.fullmatch(code):
        vendor = _GPU_VENDORS.get(card[1])
        return f"{vendor} GPU {card[2]}" if vendor else f"PCI card {card[1]}:{card[2]}"
    return code.removeprefix("CUSTOM_").removeprefix("PCI_").replace("_", " ")


def _by_trait(trees: Iterable[HostTree]) -> dict[str, str]:
    """A card whose class is only its ids goes by the traits that all such cards have."""
    traits: dict[str, set[str]] = {}
    for provider in (each for tree in trees for each in tree.providers[1:]):
        own = {trait for trait in provider.traits if trait.startswith("CUSTOM_")}
        for name in filter(_CARD.fullmatch, provider.supply):
            traits[name] = traits.get(name, own) & own
    return {name: " ".join(map(_tidied, sorted(own))) for name, own in traits.items() if own}
