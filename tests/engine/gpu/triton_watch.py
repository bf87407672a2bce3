"""Faults that Triton's interpreter hides, because it runs one program and one line at a time."""

import dataclasses

import numpy as np
import torch
from triton.runtime import interpreter

from torchwave.engine.gpu import backend

WARP, SECTOR = 32, 32  # Lanes, and the bytes that a GPU fetches together.


class Watch:
    """Fails a kernel that leaves its tensors, or whose result could depend on timing."""

    def __init__(self, monkeypatch):
        self.most_sectors = 0  # That one warp has touched in one load or store.
        builder = self.builder = interpreter.interpreter_builder
        launch, load, store = (
            backend.launch,
            builder.create_masked_load,
            builder.create_masked_store,
        )

        def launched(kernel, programs, *arguments):
            tensors = [x for x in torch.utils._pytree.tree_leaves(arguments) if torch.is_tensor(x)]
            self.extents = np.array([(x.data_ptr(), x.data_ptr() + x.nbytes) for x in tensors])
            self.owners, self.read, self.written = {}, set(), set()
            launch(kernel, programs, *arguments)

        def loaded(pointers, mask, *rest):
            addresses = self.touched(pointers, mask)
            assert self.written.isdisjoint(addresses), "no barrier between a store and a load"
            self.read.update(addresses)
            return load(pointers, mask, *rest)

        def stored(pointers, values, mask, *rest):
            addresses = self.touched(pointers, mask)
            assert self.read.isdisjoint(addresses), "no barrier between a load and a store"
            assert self.written.isdisjoint(addresses), "no barrier between two stores"
            assert len(set(addresses)) == len(addresses), "two lanes store to one place"
            owners = {self.owners.setdefault(a, builder.grid_idx) for a in addresses}
            assert owners <= {builder.grid_idx}, "two programs store to one place"
            self.written.update(addresses)
            return store(pointers, values, mask, *rest)

        monkeypatch.setattr(backend, "launch", launched)
        monkeypatch.setattr(builder, "create_masked_load", loaded)
        monkeypatch.setattr(builder, "create_masked_store", stored)
        monkeypatch.setattr(builder, "create_barrier", lambda: self.barrier())
        _hasten(monkeypatch)

    def barrier(self):
        self.read, self.written = set(), set()

    def touched(self, pointers, mask):
        lanes = pointers.data.astype(np.int64).ravel()
        live = np.broadcast_to(mask.data.astype(bool), pointers.data.shape).ravel()
        addresses = lanes[live]
        inside = (addresses >= self.extents[:, :1]) & (addresses < self.extents[:, 1:])
        assert inside.any(0).all(), "a kernel went outside its tensors"
        warps = np.flatnonzero(live) // WARP
        sectors = np.unique(addresses // SECTOR * 256 + warps) % 256
        self.most_sectors = max(self.most_sectors, np.bincount(sectors).max(initial=0))
        return addresses.tolist()


def _hasten(monkeypatch):
    """Drop two chores that take most of the interpreter's time and change no result.

    It patches Triton's language again at every call of a function, and computes overflow tests
    whose outcome it ignores.
    """
    call, builder = interpreter.InterpretedFunction.__call__, interpreter.interpreter_builder

    def called(function, *arguments, **keywords):
        if function.fn.__module__.startswith("torchwave"):
            return function.rewrite()(*arguments, **keywords)
        return call(function, *arguments, **keywords)

    monkeypatch.setattr(interpreter.InterpretedFunction, "__call__", called)
    monkeypatch.setattr(
        builder, "options", dataclasses.replace(builder.options, sanitize_overflow=False)
    )
