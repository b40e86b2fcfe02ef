"""A core's timers and its interrupt controller."""

import math
from collections.abc import Callable

TIMER_LINE, DMA_LINE, MAILBOX_LINE, PACKET_LINE = 1 << 4, 1 << 12, 1 << 18, 1 << 24

_SLOTS = 16


class Timer:
    """Counts down, once a cycle. Control bit 7 starts it, and bit 0 makes it fire only once."""

    def __init__(self) -> None:
        self.due, self.fired = math.inf, False
        self._load = self._reload = self._control = 0

    def count(self, now: int) -> int:
        while self.due <= now:
            self.fired = True
            self.due = math.inf if self._control & 1 else self.due + max(1, self._reload)
        return 0 if self.due == math.inf else int(self.due - now)

    def write(self, offset: int, value: int, now: int) -> None:
        match offset:
            case 0x00:
                self._load = self._reload = value
            case 0x08:
                self._control = value
            case 0x0C:
                self.fired = False
            case 0x18:
                self._reload = value
        if offset in (0x00, 0x08):
            self.due = now + self._load if self._control & 0x80 else math.inf


class Interrupts:
    """Lines are bits. Selected ones go to the fast interrupt, and others to their handlers."""

    def __init__(self) -> None:
        self.raised = self.enabled = self.selected = 0
        self._serving = [_SLOTS]  # the slots of nested interrupts; lower ones come first
        self._handlers, self._lines = [0] * _SLOTS, [0] * _SLOTS

    def most_urgent(self, lines: int) -> int | None:
        for slot in range(self._serving[-1] if lines else 0):
            if lines & self._lines[slot]:
                return slot
        return None

    def serve(self, slot: int) -> int:
        """Returns the address of its handler."""
        self._serving.append(slot)
        return self._handlers[slot]

    def write(self, offset: int, value: int) -> None:
        match offset:
            case 0x0C:
                self.selected = value
            case 0x10:
                self.enabled |= value
            case 0x14:
                self.enabled &= ~value
            case 0x18:
                self.raised |= value
            case 0x1C:
                self.raised &= ~value
            case 0x30:  # a handler has finished
                self._serving = self._serving[:-1] or [_SLOTS]
            case _ if 0x100 <= offset < 0x100 + 4 * _SLOTS:
                self._handlers[offset % 0x100 // 4] = value
            case _ if 0x200 <= offset < 0x200 + 4 * _SLOTS:  # an enable bit, and a line
                self._lines[offset % 0x100 // 4] = (value >> 5 & 1) << (value & 0x1F)


Sender = Callable[[int, int, int | None], None]  # is given a packet's time, key and any payload
