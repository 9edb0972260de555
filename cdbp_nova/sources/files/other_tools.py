"""Files of known tools that are not read, and what to export in their place."""

import re

from cdbp_nova.model import InputError
from cdbp_nova.sources.files.exports.sacct import COMMAND
from cdbp_nova.sources.files.text import TextFile

_ADVICE = {
    r"^\d\d/\d\d/\d{4} \d\d:\d\d:\d\d;[A-Z];": "a PBS accounting log; export its E records as "
    "CSV with the columns id, start, end, vcpus and memory_mb",
    r"^\W*JOBID\W.*\b(ST|STATE|PARTITION|NODELIST)\b": "squeue's output, which lacks finished "
    f"jobs; export them with {COMMAND}",
    r"^\W*(PARTITION|NODELIST|HOSTNAMES)\W.*\b(AVAIL|NODES|STATE|CPUS)\b": "sinfo's output; "
    "export the nodes with (echo name,vcpus,memory_mb; sinfo -h -N -o %N,%c,%m | sort -u)",
    r'"apiVersion"\s*:|^apiVersion:|^NAME(SPACE)? .*\b(READY|ROLES)\b': "kubectl's output; export "
    "CSV with the columns name, cpu_milli and memory_mib, and for pods creation_time and "
    "deletion_time",
}


def refuse_other_tools(text: TextFile) -> None:
    """For a file in which no table was found."""
    for pattern, advice in _ADVICE.items():
        if re.search(pattern, text.head()[:4000], re.MULTILINE):
            raise InputError(f"this is {advice}", text.source.name)
