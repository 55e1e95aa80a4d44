"""Joining the other processes of a `torchrun`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import distributed, nn

from ..config.errors import InputError


@dataclass(frozen=True)
class Team:
    device: torch.device
    rank: int = 0
    size: int = 1

    def members(self, batch: int) -> range:
        """This process's examples of a batch."""
        if batch % self.size:
            raise InputError(f"a batch of {batch} does not divide among {self.size} processes: set --batch")
        return range(self.rank, batch, self.size)

    def wrap(self, module: nn.Module) -> nn.Module:
        if self.size == 1:
            return module
        # A step leaves the dictionaries that it did not draw without a gradient.
        return nn.parallel.DistributedDataParallel(module, find_unused_parameters=True)

    def check_agreement(self, step: int) -> None:
        if self.size > 1:
            steps = [0] * self.size
            distributed.all_gather_object(steps, step)
            if len(set(steps)) > 1:
                raise InputError("the processes found different checkpoints: all must share the output folder")


@contextmanager
def join_team(device_name: str) -> Iterator[Team]:
    try:
        device = torch.device(device_name)
        if device.type == "cuda" and "LOCAL_RANK" in os.environ:
            device = torch.device("cuda", int(os.environ["LOCAL_RANK"]))
            torch.cuda.set_device(device)
        torch.zeros(1, device=device)
    except (RuntimeError, AssertionError, AttributeError) as error:
        raise InputError(f"device {device_name!r} is not available: {str(error).splitlines()[0]}") from None
    if int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield Team(device)
        return
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        yield Team(device, distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
