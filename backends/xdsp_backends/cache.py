"""The one cache of plans and constants: thread-safe, and bounded in bytes."""

import os
import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

MOST_BYTES = 256 * 2**20
#: A device keeps a copy of each host operand up to this size, and so uploads it only once.
LARGEST_KEPT = 2**24
# Charged for every entry, so that tiny ones are bounded in number too.
_ENTRY_BYTES = 16 * 2**10


class Cache:
    """Least recently used entries go first."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self._is_used = False
        self._pinned: dict[int, object] = {}
        self.clear()

    def clear(self) -> None:
        self._lock = threading.Lock()
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self.bytes = 0

    def get(self, key: Hashable) -> Any:
        if not self._is_used and hasattr(os, "register_at_fork"):
            self._is_used = True
            os.register_at_fork(after_in_child=self.clear)  # a thread may hold the lock just then
        with self._lock:
            entry = self._entries.get(key)
            if entry is None:
                return None
            self._entries.move_to_end(key)
            return entry[0]

    def put(self, key: Hashable, value: object, size: int) -> None:
        size += _ENTRY_BYTES
        with self._lock:
            if key in self._entries or size > self.most_bytes // 2:
                return
            self._entries[key] = value, size
            self.bytes += size
            while self.bytes > self.most_bytes:
                self.bytes -= self._entries.popitem(last=False)[1][1]

    def pin(self, value: object) -> None:
        """Keep `value` alive for good. A captured graph may read it again at any time."""
        self._pinned[id(value)] = value


CACHE = Cache(MOST_BYTES)
