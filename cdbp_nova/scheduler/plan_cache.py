"""A worker's copy of the plan and the claims, which outlasts an outage of the store."""

import collections
import contextlib
import dataclasses
import threading
import time
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

from cdbp_nova.model import UnavailableError
from cdbp_nova.rules.vacancies import Vacancies
from cdbp_nova.store import Generation, Store
from cdbp_nova.store.claims import Changes, Edit, Turn

_MOST_UNSAVED = 10_000


class Outcome(Protocol):
    """Anything that ends in a change of the claims."""

    @property
    def edit(self) -> Edit: ...


T = TypeVar("T", bound=Outcome)


class PlanCache:
    """``refresh`` and ``commit`` use the store, one caller at a time; ``load_ahead`` only reads."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._vacancies: Vacancies | None = None
        self._coming: dict[str, Vacancies] = {}
        """An announced plan by its digest, with the claims as they were when it was loaded."""
        self._generation: Generation | None = None
        self._revision: int | None = None
        self._checked = time.monotonic()
        self._unsaved: collections.deque[Edit] = collections.deque(maxlen=_MOST_UNSAVED)

    @property
    def has_plan(self) -> bool:
        return self._vacancies is not None

    @property
    def plan_age(self) -> float:
        """Since a planner was last seen to check the plan. No other machine's clock counts."""
        return time.monotonic() - self._checked

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved)

    @contextlib.contextmanager
    def vacancies(self) -> Iterator[Vacancies]:
        with self._lock:
            if self._vacancies is None:
                raise UnavailableError("no plan has been published")
            yield self._vacancies

    def refresh(self) -> None:
        while not self._catch_up(self._store.claims.changes(self._revision)):
            self._load_plan()

    def load_ahead(self, now: float) -> None:
        """Do for an announced plan all that a request would otherwise have to do."""
        for digest, promises in self._store.plans.announced(self._coming).items():
            with self._lock:
                claims = list(self._vacancies or ())
            coming = Vacancies(promises, claims)
            promises.prepare()
            for name in {coming.name_of(claim.node) for claim in claims}:
                coming.usage(name, now)
            self._coming = {digest: coming}

    def commit(self, decide: Callable[[Vacancies], T]) -> T:
        """Decide on the very latest plan and claims, and store the edit before they can change."""

        def attempt(turn: Turn) -> tuple[T, list[Edit], int] | None:
            changes = turn.changes(self._revision)
            if not self._catch_up(changes):
                return None
            with self.vacancies() as vacancies:
                outcome, unsaved = decide(vacancies), list(self._unsaved)
            for edit in (*unsaved, outcome.edit):
                turn.write(edit)
            return outcome, unsaved, changes.revision + 1

        # A new plan is loaded without the lock, for which the other workers would wait.
        while not (done := self._store.claims.write(attempt)):
            self.refresh()
        outcome, saved, revision = done
        with self.vacancies() as vacancies:
            for edit in saved:
                if self._unsaved and self._unsaved[0] is edit:
                    self._unsaved.popleft()
            held = [dataclasses.replace(claim, revision=revision) for claim in outcome.edit.held]
            _apply(vacancies, Edit(held, outcome.edit.released))
            # What was saved late is read back, since the store may have overruled it.
            self._revision = None if saved else revision
        return outcome

    def commit_later(self, decide: Callable[[Vacancies], T]) -> T:
        """Decide on this copy alone. The edit is stored with the next commit."""
        with self.vacancies() as vacancies:
            outcome = decide(vacancies)
            _apply(vacancies, outcome.edit)
            self._unsaved.append(outcome.edit)
            return outcome

    def _catch_up(self, changes: Changes) -> bool:
        """False if the plan must be loaded first."""
        head, ours = changes.generation, self._generation
        if head is None:
            raise UnavailableError("no plan has been published")
        if ours is None or (head.number, head.published_at) != (ours.number, ours.published_at):
            return False
        with self.vacancies() as vacancies:
            if head.checked_at != ours.checked_at:
                self._generation, self._checked = head, time.monotonic()
            if changes.complete:
                vacancies = self._vacancies = Vacancies(vacancies.promises)
            vacancies.apply(changes.held, changes.released)
            for edit in self._unsaved:
                _apply(vacancies, edit)
            self._revision = changes.revision
        return True

    def _load_plan(self) -> None:
        # The revisions of a store that was made anew mean nothing to us.
        if self._generation and not self._store.plans.has(self._generation):
            self._revision = None
        coming = self._coming
        if found := self._store.plans.promises({key: c.promises for key, c in coming.items()}):
            with self._lock:
                self._generation, promises = found
                ready = (each for each in coming.values() if each.promises is promises)
                vacancies = next(ready, None) or Vacancies(promises)
                vacancies.take_over(self._vacancies or ())
                self._vacancies, self._coming = vacancies, {}
                self._checked = time.monotonic()


def _apply(vacancies: Vacancies, edit: Edit) -> None:
    vacancies.apply(edit.held, (claim.key for claim in edit.released))
