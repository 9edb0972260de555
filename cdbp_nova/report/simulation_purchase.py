"""The purchase of ``cdbp simulate`` in words, tables and JSON."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cdbp_nova.model.history import Booking
from cdbp_nova.model.text import listed
from cdbp_nova.report.text import counted, described, figure, money
from cdbp_nova.simulation.comparison import Service
from cdbp_nova.simulation.hardware import Model
from cdbp_nova.simulation.purchase import Purchase, Trial

HEADINGS = ("added", "cost", "bookings served", "hours served", "more bookings", "more hours")


@dataclass(frozen=True)
class Shopping:
    purchase: Purchase
    today: Service
    currency: str

    @property
    def title(self) -> str:
        last = self.purchase.steps[-1]
        if not self.purchase.is_enough:
            verb = "can serve" if math.isinf(self.purchase.lower_bound) else "was found that serves"
            return f"No purchase {verb} {self._wanted}"
        if not last.hosts:
            return f"Buy nothing to serve {self._wanted}"
        return f"Buy {_named(last)} for {money(last.cost, self.currency)} to serve {self._wanted}"

    @property
    def verdict(self) -> str:
        purchase, last, wanted = self.purchase, self.purchase.steps[-1], len(self.today.wanted)
        served = f"{last.served / wanted:.1%}"
        if math.isinf(purchase.lower_bound):
            first, count = purchase.hopeless[0], len(purchase.hopeless)
            return (
                f"Even with all of the catalogue, and nobody else there, no room is found for "
                f"{figure(count)} of the {counted(wanted, 'used booking')}, so at most "
                f"{(wanted - count) * 1000 // wanted / 10:g}% can be served. One is "
                f"{first.id[:70]}, which asks for {_asked(first)}."
            )
        if not purchase.is_enough:
            return (
                f"The catalogue has too few of the hosts that the lost bookings need: adding "
                f"{_named(last)} serves {served}."
            )
        if not last.hosts:
            return f"Today's fleet serves {served}."
        if purchase.optimal:
            return (
                f"That serves {served}. It is proven cheapest for this history and these "
                "assumptions: every cheaper purchase serves too few."
            )
        return (
            f"That serves {served}. It is the best found, and not proven cheapest: only purchases "
            f"under {money(purchase.lower_bound, self.currency)} are ruled out. A longer "
            "--time-limit may find a cheaper one."
        )

    @property
    def notes(self) -> list[str]:
        useless = listed(map(_name, self.purchase.useless))
        return [
            f"Purchases are replayed under the policy {self.today.policy.name}.",
            *[f"No booking can use {useless}."] * bool(useless),
        ]

    @property
    def tables(self) -> Iterator[tuple[str, list[list[str]]]]:
        """Titles, and rows under ``HEADINGS``."""
        today, *steps = self.purchase.steps
        if one_more := self.purchase.one_more:
            yield "One more host", [self._row(each, today) for each in one_more]
        if steps:
            befores = today, today, *steps[:-1]
            yield "Step by step", list(map(self._row, (today, *steps), befores))

    @property
    def document(self) -> dict[str, Any]:
        purchase = self.purchase
        steps = list(map(self._record, purchase.steps))
        return {
            "wanted_share": purchase.share,
            "reached": purchase.is_enough,
            **(steps[-1] if purchase.is_enough else dict.fromkeys(steps[-1])),
            "currency": self.currency,
            "optimal": purchase.optimal,
            "lower_bound": None if math.isinf(purchase.lower_bound) else purchase.lower_bound,
            "steps": steps,
            "one_more_host": list(map(self._record, purchase.one_more)),
            "unusable_models": [each.name for each in purchase.useless],
            "unservable": [each.id for each in purchase.hopeless],
        }

    @property
    def _wanted(self) -> str:
        return f"{self.purchase.share * 100:g}% of the bookings"

    def _shares(self, trial: Trial) -> tuple[float, float]:
        wanted = self.today.wanted
        return trial.served / len(wanted), trial.hours / sum(each.hours for each in wanted)

    def _row(self, trial: Trial, before: Trial) -> list[str]:
        return [
            _named(trial),
            money(trial.cost, self.currency),
            *(f"{share:.1%}" for share in self._shares(trial)),
            f"{trial.served - before.served:+,}",
            f"{round(trial.hours - before.hours):+,}",
        ]

    def _record(self, trial: Trial) -> dict[str, Any]:
        bookings, hours = self._shares(trial)
        return {
            "hosts": [{"model": m.name, "zone": m.zone, "count": n} for m, n in trial.hosts],
            "cost": trial.cost,
            "bookings_served": trial.served,
            "share_of_bookings": round(bookings, 4),
            "hours_served": round(trial.hours, 2),
            "share_of_hours": round(hours, 4),
        }


def _name(model: Model) -> str:
    return model.name[:70] + (f" in {model.zone[:70]}" if model.zone else "")


def _named(trial: Trial) -> str:
    hosts = [f"{figure(count)} {_name(model)}" for model, count in trial.hosts]
    return listed(hosts, len(hosts)) or "nothing"


def _asked(booking: Booking) -> str:
    needs = [described(*item) for item in booking.resources.items()] + sorted(booking.traits)
    return (
        counted(booking.amount, "whole host" if booking.whole_host else "VM")
        + f" with {listed(needs)}" * bool(needs)
        + (f" in {booking.zone[:70]}" if booking.zone else "")
    )
