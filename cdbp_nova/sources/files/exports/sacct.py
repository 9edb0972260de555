"""Slurm's accounting records, as ``sacct`` prints them."""

import datetime
import functools
import math
import re
from collections.abc import Iterator, Mapping
from fractions import Fraction

from cdbp_nova.model import MEMORY_MB, VCPU, Pool
from cdbp_nova.model.resources import fits
from cdbp_nova.sources.files.columns import words_of
from cdbp_nova.sources.files.exports.export import Entry, Export, Record, is_zero

COMMAND = "sacct --parsable2 --format JobID,Start,End,AllocTRES"
_NO_TIME = ("", "unknown", "none")
_LIVE = re.compile("RUNNING|SUSPENDED|COMPLETING|CONFIGUR|STOPPED|SIGNAL|STAGE|(R|S|C[FG]|ST)?$")
_LENGTH = re.compile(r"(?:(\d{1,9})-)?(?:(?:(\d{1,9}):)?(\d\d?):)?(\d{1,12})", re.ASCII)
_ISO = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d")
_QUANTITY = re.compile(r"(\d{1,15}(?:\.\d{1,9})?)([KMGTP]?)([cn?]?)", re.ASCII)
_POWERS = {prefix: 1024**power for power, prefix in enumerate("KMGTP", 1)}
_GPUS = re.compile(r"(?:^|,)(?:gres/)?gpu(:[^,=]+)?[=:](\d{1,9})(?=,|$)", re.ASCII)


class SacctJobs(Export):
    name = "Slurm's sacct"
    reading = "a job is one VM for each of its nodes, and has no end while it runs"
    columns = {"id": "jobid jobidraw", "start": "start", "end": "end"}
    extras = {
        "tres": "alloctres reqtres",
        "cpus": "alloccpus ncpus reqcpus",
        "nodes": "nnodes allocnodes reqnodes",
        "node_list": "nodelist",
        "memory": "reqmem",
        "gres": "allocgres",
        "elapsed": "elapsed elapsedraw",
        "suspended": "suspended",
        "state": "state",
        "cluster": "cluster",
        "raw_id": "jobidraw",
        "job_name": "jobname",
        "of_jobs_only": "partition user",
    }
    is_job_log = True
    time_unit = "s"
    _pool: Pool | None = None
    _hosts: Mapping[str, str] = {}
    """By GPU model, the hosts that have it."""

    def recognised(self) -> bool:
        cpus = self.headings.get("cpus", "")
        # Other tools also say ncpus, but not in capitals.
        own = cpus.casefold() not in ("", "ncpus") or (cpus == "NCPUS" and self.has("start"))
        return self.has("id") and (own or self.has("tres", "memory", "nodes"))

    def prepare(self) -> None:
        if not (self.has("start") and self.has("end", "elapsed") and self.has("tres", "cpus")):
            raise ValueError(f"it lacks the jobs' times or CPUs; run {COMMAND}")
        self.gives += ["vcpus", "amount", "duration"]
        self.gives += ["memory_mb"] * self.has("tres", "memory")
        self.gives += ["gpus", "allowed_hosts"] * self.has("tres", "gres")

    def counts(self, record: Record) -> bool:
        return record["id"][:1].isdigit() and "." not in record["id"]

    def suit(self, pool: Pool, host_words: Mapping[str, set[str]]) -> None:
        self._pool, records = pool, self.records() if host_words else ()
        models = {model for record in records for model in _gpus(record) if model}
        self._hosts = {model: _hosts_with(model, host_words) for model in models}
        if not any(self._hosts.values()):
            self._hosts = {}
            self.reading += "; no host names a GPU model of the jobs, so any will do" * bool(models)

    def merged(self, entries: Iterator[Entry]) -> Iterator[Entry]:
        """Dumps that are joined may tell of one run twice, first as running and then as over."""
        job: Record = {}
        seen = set()
        for entry in entries:
            record = entry.record
            if self._is_step(record, job):
                record["skipped"] = "job step"
            elif not (job := dict(record))["id"].endswith("+"):
                run = _run(record)
                if run in seen or (_is_open(record) and run in self._ended_runs):
                    record["skipped"] = "repeated row"
                else:
                    seen.add(run)
                    if _is_open(record) and self._last_starts.get(run[:2], "") > record["start"]:
                        record["end"] = self._last_starts[run[:2]]
            yield entry

    @functools.cached_property
    def _ended_runs(self) -> set[tuple[str, ...]]:
        return {_run(r) for r in self.records() if "." not in r["id"] and not _is_open(r)}

    @functools.cached_property
    def _last_starts(self) -> dict[tuple[str, ...], str]:
        """A run that seems to go on was over, at the latest, when its job was started again."""
        started = (_run(r) for r in self.records() if _ISO.fullmatch(r["start"]))
        return {run[:2]: run[2] for run in sorted(started)}

    def _is_step(self, record: Record, job: Record) -> bool:
        """The aligned output cuts a long id, and then only the row's other cells can tell."""
        name = record["id"]
        dotted = "." in name + record.get("raw_id", "")
        if dotted or not name.endswith("+") or record.get("raw_id", "").isdigit():
            return dotted
        if self.has("of_jobs_only"):
            return not record["of_jobs_only"]
        if not job.get("id", "").startswith(name[:-1]):
            return False
        if self.has("job_name"):
            return record["job_name"] != job["job_name"]
        record["doubtful"] = "yes" * job["id"].endswith("+")
        return not record["doubtful"]

    def skipped_as(self, record: Record) -> str | None:
        if "skipped" in record:
            return record["skipped"]
        unstarted = record["start"].casefold() in _NO_TIME or record.get("state") == "PENDING"
        # Older versions give a job that was cancelled in the queue a start, but no CPUs.
        unstarted |= not record.get("tres") and is_zero(record.get("cpus") or "0")
        return "unstarted job" if unstarted else None

    def convert(self, record: Record) -> None:
        if record.get("doubtful"):
            raise self.fault(record, "id", f"is cut short; run {COMMAND}")
        record["duration"] = self._duration(record)
        if record["duration"] or record.get("end", "").casefold() in _NO_TIME:
            record["end"] = ""
        if self.has("node_list") and not self.has("nodes", "tres"):
            if record["node_list"].endswith("+"):
                raise self.fault(record, "node_list", f"is cut short; run {COMMAND}")
            record["nodes"] = str(_count_nodes(record["node_list"]))
        keys = ("tres", "cpus", "nodes", "memory", "gres")
        for key in keys:
            if record.get(key, "").endswith("+"):
                raise self.fault(record, key, f"is cut short; run {COMMAND}")
        record.update(_one_node(*(record.get(key, "") for key in keys)))
        if record["memory_mb"] == "0" and record.get("memory", "").startswith("0") and self._pool:
            record["memory_mb"] = str(_all_memory(self._pool, record))
        models = filter(None, _gpus(record) if self._hosts else ())
        record["allowed_hosts"] = "|".join(self._hosts[model] or model[1:] for model in models)

    def _duration(self, record: Record) -> str:
        """Empty if the end tells it, or the job still runs."""
        start, end = record["start"], record.get("end", "")
        clocks_went_back = end <= start and _ISO.fullmatch(start) and _ISO.fullmatch(end)
        if _is_open(record) or not (clocks_went_back or end.casefold() in _NO_TIME):
            return ""
        if self.has("elapsed") and not _LENGTH.fullmatch(record["elapsed"]):
            return record["elapsed"]  # As a spreadsheet has rewritten it.
        if self.has("elapsed"):
            return f"{self._seconds(record, 'elapsed') + self._seconds(record, 'suspended')}s"
        if not clocks_went_back:
            cause = f"is over but has no end; run {COMMAND},State,Elapsed"
            raise self.fault(record, "id", cause)
        lost = datetime.datetime.fromisoformat(start) - datetime.datetime.fromisoformat(end)
        return f"{3600 - lost.seconds}s" if 0 < lost.total_seconds() < 3600 else ""

    def _seconds(self, record: Record, key: str) -> int:
        if not (match := _LENGTH.fullmatch(record.get(key) or "0")):
            raise self.fault(record, key, "is not a length such as 1-02:30:00")
        return sum(int(n) * s for n, s in zip(match.groups("0"), (86400, 3600, 60, 1), strict=True))


def _is_open(record: Record) -> bool:
    """Whether the job still ran when the row was written."""
    live = _LIVE.match(record.get("state", "" if "end" in record else "COMPLETED"))
    return bool(live) and record.get("end", "").casefold() in _NO_TIME


def _run(record: Record) -> tuple[str, ...]:
    """A job that is requeued or resized has several runs under one id."""
    cpus = re.findall(r"\bcpu=[^,]*", record.get("tres", "")) or [record.get("cpus", "")]
    return record.get("cluster", ""), record["id"], record["start"], *cpus


def _gpus(record: Record) -> dict[str, str]:
    """They are listed in all, under no name; by model, with a colon before it; or both."""
    return dict(_GPUS.findall(record.get("tres", "")) or _GPUS.findall(record.get("gres", "")))


def _hosts_with(model: str, words: Mapping[str, set[str]]) -> str:
    """As a cell of ``allowed_hosts``. ``tesla_v100`` is a ``V100`` too, if nothing is nearer."""
    parts = set(words_of(model))
    numbered = [part for part in words_of(model) if not part.isalpha()][:1] or parts
    found = ([name for name in words if words[name].issuperset(own)] for own in (parts, numbered))
    return "|".join(next(filter(None, found), ()))


def _all_memory(pool: Pool, record: Record) -> int:
    """What Slurm means by 0: that of the largest model of host that has the job's CPUs and GPUs."""
    needs = {VCPU: int(record["vcpus"]), "CUSTOM_GPU": int(record["gpus"])}
    offers = [t.resources for t in pool.variants if fits(needs, t.resources)]
    sizes = [offer.get(MEMORY_MB, 0) for offer in offers] or [0]
    most = max(sizes)
    return min(size for size in sizes if size >= 0.99 * most)


@functools.lru_cache(maxsize=2**14)
def _one_node(tres: str, cpus: str, nodes: str, memory: str, gres: str) -> Record:
    """How many nodes a job has, and its share of each."""
    totals = dict(item.partition("=")[::2] for item in tres.split(","))
    amount = math.ceil(_quantity(totals.get("node", nodes))[0]) or 1
    vcpus, _ = _quantity(totals.get("cpu", cpus))
    if not vcpus:
        raise ValueError("the job has started, but has no CPUs")
    megabytes, per = _quantity(totals.get("mem", memory), plain_unit="M")
    megabytes *= vcpus if per == "c" else amount if per == "n" else 1
    by_model = _gpus({"tres": tres, "gres": gres})
    gpus = int(by_model.get("", 0)) or sum(map(int, by_model.values()))
    whole_job = {"vcpus": vcpus, "memory_mb": megabytes, "gpus": Fraction(gpus)}
    shares = {key: str(math.ceil(total / amount)) for key, total in whole_job.items()}
    return shares | {"amount": str(amount)}


def _count_nodes(node_list: str) -> int:
    """Of a list such as ``gpu[01-04,7],big``."""

    def count(numbers: str) -> int:
        ranges = re.findall(r"(\d{1,9})(?:-(\d{1,9}))?", numbers)
        return sum(int(last or first) - int(first) + 1 for first, last in ranges)

    names = re.findall(r"(?:[^,\[]|\[[^\[\]]*\])+", node_list)
    return sum(math.prod(map(count, re.findall(r"\[([^\[\]]*)\]", name))) for name in names)


def _quantity(text: str, plain_unit: str = "") -> tuple[Fraction, str]:
    """``1.50Gn`` as 1536 and ``n``. Before Slurm 21.08, that letter says per node or per CPU."""
    match = _QUANTITY.fullmatch(text or "0")
    if match is None:
        raise ValueError(f"{text[:40]!r} is not an amount as Slurm writes it")
    digits, prefix, per = match.groups()
    scale = Fraction(_POWERS.get(prefix or plain_unit, 1), _POWERS.get(plain_unit, 1))
    return Fraction(digits) * scale, per
