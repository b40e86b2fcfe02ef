"""The memory that each chip's cores share, laid out as SARK, the chips' kernel, expects it."""

import struct
from collections import defaultdict
from typing import Any

import numpy as np

MHZ = 200
SDRAM, SYSRAM = 0x6000_0000, 0xE500_0000
MESSAGE = SYSRAM + 0x100

# Places in a core's record.
STATE, MAILBOX, LOG, USER_WORDS = 46, 48, 88, 112

_VARIABLES, _CORE_RECORDS = SYSRAM + 0x7F00, SYSRAM + 0x7000


def record_of(core: int) -> int:
    return _CORE_RECORDS + 128 * core


class Chip:
    """It starts as the chip's monitor core would have left it."""

    def __init__(self) -> None:
        self.sdram, self.sysram = np.zeros(2**27, np.uint8), np.zeros(2**15, np.uint8)
        self._free = SDRAM
        self.put(_VARIABLES + 0x24, "H", MHZ)
        self.put(_VARIABLES + 0x50, "I", 2**14)  # the size of a log
        self.put(_VARIABLES + 0x94, "40B", *range(20), *range(20))  # core numbers, both ways
        self.put(_VARIABLES + 0xFC, "I", 0x04_00_00)  # the version that SARK insists on

    def at(self, address: int) -> np.ndarray:
        memory = self.sysram if address >= SYSRAM else self.sdram
        return memory[address % memory.size :]

    def put(self, address: int, layout: str, *values: int) -> None:
        struct.pack_into(f"<{layout}", self.at(address).data, 0, *values)

    def word(self, address: int) -> int:
        return struct.unpack_from("<I", self.at(address).data)[0]

    def allocate(self, size: int) -> int:
        address, self._free = self._free, self._free + size + -size % 4
        return address

    def open_heap(self) -> None:
        """The rest of SDRAM becomes one free block, from which cores take logs and recordings."""
        first, last = self._free + 16, SDRAM + self.sdram.size - 8
        self.put(self._free, "6I", first, first, last, last - first - 8, last, 0)
        for heap in 0x4C, 0xD0:  # the user's, and the system's
            self.put(_VARIABLES + heap, "I", self._free)

    def log_of(self, core: int) -> list[str]:
        log = self.word(record_of(core) + LOG)
        text = bytes(self.at(log + 16)[: self.word(log + 12)]) if log else b""
        return text.decode("latin-1").strip().split("\n")  # splitlines would cut at arguments


class Transceiver:
    """What sPyNNaker's loaders and readers call, where bytes would leave for the machine."""

    def __init__(self) -> None:
        self.chips: dict[tuple[int, int], Chip] = defaultdict(Chip)

    def malloc_sdram(self, x: int, y: int, size: int, app_id: Any = None, tag: Any = None) -> int:
        return self.chips[x, y].allocate(size)

    def write_user(self, x: int, y: int, p: int, user: int, value: int) -> None:
        self.chips[x, y].put(record_of(p) + USER_WORDS + 4 * user, "I", value)

    def get_region_base_address(self, x: int, y: int, p: int) -> int:
        return self.chips[x, y].word(record_of(p) + USER_WORDS)

    def read_word(self, x: int, y: int, address: int) -> int:
        return self.chips[x, y].word(address)

    def read_memory(self, x: int, y: int, address: int, length: int) -> bytearray:
        return bytearray(self.chips[x, y].at(address)[:length].data)

    def write_memory(self, x: int, y: int, address: int, data: bytes) -> None:
        self.chips[x, y].at(address)[: len(data)] = np.frombuffer(data, np.uint8)
