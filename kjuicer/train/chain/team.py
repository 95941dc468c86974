"""The processes that train together, as torchrun starts them. They must see the same files."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import torch
from torch import distributed, nn

from kjuicer.acoustic.model import checked_device
from kjuicer.jobs.threads import num_cores

_PATIENCE = timedelta(days=7)  # The others wait this long for the first to prepare the data.


@dataclass(frozen=True)
class Team:
    """The process of rank 0 leads: it alone prepares, judges and writes."""

    device: torch.device
    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def from_leader(self, work: Callable[[], Any]) -> Any:
        """Only the leader does the work, and all get its result."""
        result = [work() if self.leads else None]
        if self.size > 1:
            distributed.broadcast_object_list(result)
        return result[0]

    def parallel(self, module: nn.Module) -> nn.Module:
        """The module, with its gradients averaged over the team."""
        return module if self.size == 1 else nn.parallel.DistributedDataParallel(module)


@contextmanager
def joined_team(device_name: str, num_threads: int | None) -> Iterator[Team]:
    """Without `num_threads`, the processes of a machine share its cores."""
    size = int(os.environ.get("WORLD_SIZE", 1)) if "MASTER_ADDR" in os.environ else 1
    if size > 1 and device_name == "cuda":
        device_name += f":{os.environ.get('LOCAL_RANK', 0)}"
    device, threads_before = checked_device(device_name), torch.get_num_threads()
    if device.type == "cuda":
        torch.cuda.set_device(device)
    is_own_group = size > 1 and not distributed.is_initialized()
    if is_own_group:
        backend = "nccl" if device.type == "cuda" else "gloo"
        distributed.init_process_group(backend, timeout=_PATIENCE)
    share = max(1, num_cores() // int(os.environ.get("LOCAL_WORLD_SIZE", 1)))
    torch.set_num_threads(num_threads or share)
    try:
        yield Team(device, distributed.get_rank() if size > 1 else 0, size)
    finally:
        torch.set_num_threads(threads_before)
        if is_own_group:
            distributed.destroy_process_group()
