"""How many threads and how much memory this process has been given."""

import contextlib
import math
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from dpc_cli.base.errors import DpcError, InputError

_UNITS = "KMGTPE"


def available_threads(root: Path = Path("/"), rounded: Callable[[float], int] = math.ceil) -> int:
    """The smallest of CPU affinity, the cgroup's quota, SLURM_CPUS_PER_TASK and OMP_NUM_THREADS."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for variable in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS"):
        limits += _positive(os.environ.get(variable, "").split(",")[0])
    for folder in _cgroups("cpu", root):
        quota = _positive(_read(folder / "cpu.max")) or _positive(
            f"{_read(folder / 'cpu.cfs_quota_us')} {_read(folder / 'cpu.cfs_period_us')}"
        )
        if len(quota) == 2:
            limits.append(rounded(quota[0] / quota[1]))
    return min(limits)


def available_memory(root: Path = Path("/")) -> int:
    """Bytes: the smallest of the machine's memory, the cgroup's limits and what SLURM has granted."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [mebibytes * 2**20 for mebibytes in _positive(os.environ.get("SLURM_MEM_PER_NODE", ""))]
    per_cpu = _positive(f"{os.environ.get('SLURM_MEM_PER_CPU', '')} {os.environ.get('SLURM_CPUS_ON_NODE', '')}")
    limits += [per_cpu[0] * per_cpu[1] * 2**20] if len(per_cpu) == 2 else []
    for folder in _cgroups("memory", root):
        # Above memory.high a process is not killed, but it is throttled almost to a halt.
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _positive(_read(folder / name))
    return min(limits)


def parse_size(text: str) -> int:
    """Bytes in '600M' or '1.5GB' (powers of 1000), or in '4GiB' (powers of 1024)."""
    match = re.fullmatch(rf"\s*(\d+\.?\d*|\.\d+)\s*(?:([{_UNITS}])(I?))?B?\s*", text.upper())
    if not match or float(match[1]) == 0:
        raise InputError(f"{text!r} is not an amount of memory; write it like 600M or 4G")
    power = _UNITS.index(match[2]) + 1 if match[2] else 0
    return math.ceil(float(match[1]) * (1024 if match[3] else 1000) ** power)


def format_size(size: float) -> str:
    power = min(int(math.log10(max(size, 1)) // 3), len(_UNITS))
    return f"{size / 1000**power:.4g} {('', *_UNITS)[power]}B"


def out_of_memory(n_features: int, needed: float, memory: float) -> DpcError:
    return DpcError(
        f"solving on {n_features:,} features needs about {format_size(needed)} for their columns, but only "
        f"{format_size(memory)} is left; raise --max-memory, or end the grid at a larger λ"
    )


def _cgroups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's cgroup and of its ancestors, whose limits bind it too; versions 1 and 2."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            for ancestor in (group, *group.parents):
                yield root / "sys/fs/cgroup" / (controller if controllers else "") / ancestor


def _read(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text()
    return ""


def _positive(text: str) -> list[int]:
    return [int(word) for word in text.split() if word.isdecimal() and int(word) > 0]
