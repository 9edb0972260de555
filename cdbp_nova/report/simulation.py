"""The policies of ``cdbp simulate`` side by side, as a table, JSON or a page."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from cdbp_nova.model.history import Booking
from cdbp_nova.model.text import listed, printable
from cdbp_nova.report import simulation_purchase
from cdbp_nova.report.text import counted, figure, table
from cdbp_nova.rules.blazar import spelled
from cdbp_nova.simulation.comparison import Service
from cdbp_nova.simulation.sizing import MOST_GROWTH

FORMATS = ("table", "json", "html")
HEADINGS = (
    *("policy", "bookings served", "hours served", "mean wait", "95% wait at most"),
    *("worst-served project", "hosts for the same service"),
)


@dataclass(frozen=True)
class Simulation:
    origin: str
    bookings: Sequence[Booking]
    hosts: int
    services: Sequence[Service]
    """The last is that of the policy which was asked for."""
    is_sized: bool
    assumptions: Sequence[str]
    unread_columns: Sequence[str]
    growth: float = 0
    shopping: simulation_purchase.Shopping | None = None

    @property
    def headline(self) -> str:
        stock, best = self.services[0], self.services[-1]
        what = "the queue and reclaiming" if best.policy.reclaim_after else "the queue"
        return (
            f"With {what}, {counted(self.hosts, 'host')} would serve "
            f"{best.share_of_bookings:.1%} of the used bookings ({figure(len(best.wanted))}), and "
            f"{best.share_of_hours:.1%} of their hours. First fit serves "
            f"{stock.share_of_bookings:.1%} and {stock.share_of_hours:.1%}."
        )

    def rows(self) -> Iterator[list[str]]:
        """Under ``HEADINGS``."""
        for each in self.services:
            worst = each.projects[0]
            row = [each.policy.name, f"{each.share_of_bookings:.1%}", f"{each.share_of_hours:.1%}"]
            row += [f"{each.mean_wait:.1f} h", f"{each.long_wait:.1f} h"]
            row += [f"{worst.share:.0%} ({worst.project_id[:40] or 'no project'})"]
            yield [*row, self.hosts_needed(each)]

    def hosts_needed(self, service: Service) -> str:
        if service.hosts_needed is None:
            return f"over {figure(MOST_GROWTH * self.hosts)}" if self.is_sized else "not sought"
        return figure(service.hosts_needed)

    @property
    def caveats(self) -> list[str]:
        unread = listed((repr(heading[:70]) for heading in self.unread_columns), 20)
        return [*self.assumptions, *[f"Columns not read: {unread}."] * bool(unread)]


def render(simulation: Simulation, format: str) -> str:
    """The text ends in a newline."""
    if format == "json":
        return json.dumps(_document(simulation)) + "\n"
    if format == "html":
        from cdbp_nova.report.simulation_page import page

        return page(simulation)
    meanings = (f"{s.policy.name}: {s.policy.description}." for s in simulation.services)
    sentences = (simulation.headline, *meanings, *simulation.caveats)
    parts = [table(HEADINGS, simulation.rows()), *map(printable, sentences)]
    if shopping := simulation.shopping:
        for title, rows in shopping.tables:
            parts += [f"\n{title}:", table(simulation_purchase.HEADINGS, rows)]
        parts += map(printable, (*shopping.notes, "", f"{shopping.title}.", shopping.verdict))
    return "".join(f"{part}\n" for part in parts)


def _document(simulation: Simulation) -> dict[str, Any]:
    chosen = simulation.services[-1]
    return {
        "policy": chosen.policy.name,
        "hosts": simulation.hosts,
        "bookings": len(simulation.bookings),
        "used_bookings": len(chosen.wanted),
        "assumptions": simulation.assumptions,
        "unread_columns": simulation.unread_columns,
        "growth": simulation.growth,
        "purchase": simulation.shopping and simulation.shopping.document,
        "policies": [
            {
                "name": each.policy.name,
                "bookings_served": len(each.served),
                "share_of_bookings": round(each.share_of_bookings, 4),
                "hours_served": round(each.hours, 2),
                "share_of_hours": round(each.share_of_hours, 4),
                "mean_wait_hours": round(each.mean_wait, 2),
                "p95_wait_hours": round(each.long_wait, 2),
                "worst_served_project": each.projects[0]._asdict(),
                "hosts_for_same_service": each.hosts_needed,
                "moves": each.outcome.moves,
                "reclaimed": each.outcome.reclaimed,
            }
            for each in simulation.services
        ],
        "started": [
            {"id": key, "start": spelled(start), "end": spelled(end), "hosts": hosts}
            for key, (start, end, hosts) in chosen.outcome.started.items()
        ],
        "promised": list(chosen.outcome.promised),
    }
