"""One SpiNNaker core in unicorn: an unchanged ``.aplx``, and the hardware around it.

An instruction is taken to last one cycle, which flatters a real core.
"""

import ctypes
import heapq
import struct
from typing import Any

import numba
import numpy as np
from unicorn import UC_ARCH_ARM, UC_HOOK_BLOCK, UC_MODE_ARM, UC_PROT_ALL, Uc, UcError
from unicorn import arm_const as arm
from unicorn.unicorn_py3.unicorn import uclib

from nmem.backends.spinnaker.emulator.devices import (
    DMA_LINE,
    MAILBOX_LINE,
    PACKET_LINE,
    TIMER_LINE,
    Interrupts,
    Sender,
    Timer,
)
from nmem.backends.spinnaker.emulator.memory import SDRAM, STATE, SYSRAM, Chip, record_of

CRASHED, READY = 2, 5  # of SARK's states

_DTCM, _DTCM_SIZE, _ITCM_SIZE = 0x0040_0000, 0x10000, 0x8000
_ALIAS = 0x1000_0000  # shared memory and the interrupt controller are also this much higher
_COMMS, _TIMERS, _VIC, _DMA, _SYSTEM = (
    0x2000_0000,
    0x2100_0000,
    0x1F00_0000,
    0x4000_0000,
    0xE200_0000,
)
_START_FLAGS = _SYSTEM + 0x58
_HAS_PAYLOAD, _ROOM_TO_SEND, _DMA_DONE, _DMA_TO_SDRAM = 1 << 17, 0x9 << 28, 1 << 10, 1 << 19
_MAY_INTERRUPT = {
    _VIC + 0x10,
    _VIC + 0x18,
    _VIC + 0x30,
    _DMA + 0x0C,
    _TIMERS + 0x08,
    _TIMERS + 0x28,
}
_THUMB, _FIQ_MASKED, _IRQ_MASKED, _FIQ_MODE, _IRQ_MODE = 0x20, 0x40, 0x80, 0x11, 0x12
_STATUS, _PC = arm.UC_ARM_REG_CPSR, arm.UC_ARM_REG_PC

# The slots of a core's meter, which the hook below shares with the interpreter.
_CLOCK, _DEADLINE, _AWAITED_MASKS, _STOPPED, _LAST_STATUS = range(5)
_pointer = ctypes.c_void_p
_stop = ctypes.CFUNCTYPE(ctypes.c_int, _pointer)(("uc_emu_stop", uclib))
_read = ctypes.CFUNCTYPE(ctypes.c_int, _pointer, ctypes.c_int, ctypes.c_uint64)(
    ("uc_reg_read", uclib)
)


@numba.cfunc("void(voidptr, uint64, uint32, CPointer(int64))")
def _before_block(engine: Any, address: int, size: int, meter: Any) -> None:
    """Count a block's instructions, or stop: at the deadline, or once an interrupt is unmasked."""
    _read(engine, _STATUS, numba.carray(meter, 5)[_LAST_STATUS:].ctypes.data)
    status = meter[_LAST_STATUS]
    if meter[_AWAITED_MASKS] & ~status or meter[_CLOCK] >= meter[_DEADLINE]:
        meter[_STOPPED] = 1
        _stop(engine)
    else:
        meter[_CLOCK] += size >> (1 if status & _THUMB else 2)


class Core:
    def __init__(self, aplx: bytes, number: int, chip: Chip, send: Sender) -> None:
        self.number, self.fault = number, ""
        self.inbox: list[tuple[int, int, int, int | None]] = []  # a heap: time, turn, key, payload
        self.interrupts = Interrupts()
        self._chip, self._send, self._timers = chip, send, (Timer(), Timer())
        self._meter, self._idle, self._asleep = (ctypes.c_int64 * 5)(), 0, False
        self._registers: dict[int, int] = {}
        self._polls: dict[int, bytes] = {}
        self._local = np.zeros(_DTCM_SIZE, np.uint8)
        self._cpu = self._new_cpu()
        self._load(aplx)

    @property
    def now(self) -> int:
        return self._meter[_CLOCK]

    @property
    def instructions(self) -> int:
        return self._meter[_CLOCK] - self._idle

    @property
    def state(self) -> int:
        return CRASHED if self.fault else int(self._chip.at(record_of(self.number) + STATE)[0])

    def _new_cpu(self) -> Any:
        cpu: Any = Uc(UC_ARCH_ARM, UC_MODE_ARM, arm.UC_CPU_ARM_926)  # ARMv5TE, as the ARM968 is
        cpu.ctl_set_tcg_buffer_size(2**24)
        cpu.mem_map(0, _ITCM_SIZE)
        cpu.mem_map_ptr(_DTCM, _DTCM_SIZE, UC_PROT_ALL, self._local.ctypes.data)
        for base, memory in (SDRAM, self._chip.sdram), (SYSRAM, self._chip.sysram):
            for alias in base, base + _ALIAS:
                cpu.mem_map_ptr(alias, memory.size, UC_PROT_ALL, memory.ctypes.data)
        for base in _COMMS, _TIMERS, _VIC, _DMA, _SYSTEM:
            for alias in {base, base + _ALIAS * (base == _VIC)}:
                cpu.mmio_map(alias, 0x1000, self._read_device, base, self._write_device, base)
        # unicorn's own hook_add would call back into the interpreter at every block.
        hook, everywhere = _pointer(_before_block.address), map(ctypes.c_uint64, (1, 0))
        handle = ctypes.byref(ctypes.c_size_t())
        uclib.uc_hook_add(vars(cpu)["_uch"], handle, UC_HOOK_BLOCK, hook, self._meter, *everywhere)
        return cpu

    def _load(self, aplx: bytes) -> None:
        """An .aplx begins with commands: 2 copies a part, 4 starts, and 3 only zeroes memory."""
        for at in range(0, len(aplx), 16):
            command, address, offset, length = struct.unpack_from("<4I", aplx, at)
            if command == 2:
                self._cpu.mem_write(address, aplx[at + offset :][:length])
            elif command == 4:
                self._cpu.reg_write(_PC, address)
                return

    def begin(self, again: bool) -> None:
        """The signal to start, which wakes the core. Its flag is clear at first, and alternates."""
        if again:
            self._registers[_START_FLAGS] = self._registers.get(_START_FLAGS, 0) ^ 0xFFFF_FFFF
        self._asleep, self._meter[_CLOCK], self._idle = False, 0, 0

    def run_until(self, end: int) -> None:
        meter, (first, second) = self._meter, self._timers
        while (now := meter[_CLOCK]) < end and not self.fault:
            self._interrupt(now)
            arrival = self.inbox[0][0] if self.inbox and self.inbox[0][0] > now else end
            meter[_DEADLINE] = int(min(end, arrival, first.due, second.due))
            if self._asleep:
                self._skip_to_deadline()
            else:
                self._execute()

    def _execute(self) -> None:
        cpu, self._meter[_STOPPED] = self._cpu, 0
        try:
            cpu.emu_start(cpu.reg_read(_PC) | bool(cpu.reg_read(_STATUS) & _THUMB), 0xFFFF_FFFF)
        except UcError as error:
            self.fault = f"{error}, at address {cpu.reg_read(_PC):#x}"
        self._asleep = not self._meter[_STOPPED]  # unicorn returns by itself at wait-for-interrupt

    def _skip_to_deadline(self) -> None:
        skipped = max(0, self._meter[_DEADLINE] - self._meter[_CLOCK])
        self._idle += skipped
        self._meter[_CLOCK] += skipped

    def _interrupt(self, now: int) -> None:
        interrupts, meter = self.interrupts, self._meter
        for timer in self._timers:
            timer.count(now)
        arrived = bool(self.inbox) and self.inbox[0][0] <= now
        lines = interrupts.raised | TIMER_LINE * self._timers[0].fired | PACKET_LINE * arrived
        lines &= interrupts.enabled
        slot = interrupts.most_urgent(lines & ~interrupts.selected)
        awaited = _FIQ_MASKED * bool(lines & interrupts.selected) | _IRQ_MASKED * (slot is not None)
        meter[_AWAITED_MASKS] = awaited
        if awaited:
            self._asleep = False  # even a masked interrupt wakes a core
            allowed = awaited & ~(status := self._cpu.reg_read(_STATUS))
            if allowed & _FIQ_MASKED:
                self._enter(status, _FIQ_MODE | _FIQ_MASKED, 0x1C)
            elif allowed and slot is not None:
                meter[_AWAITED_MASKS] &= _FIQ_MASKED
                self._enter(status, _IRQ_MODE, interrupts.serve(slot))

    def _enter(self, status: int, mode: int, handler: int) -> None:
        cpu, address = self._cpu, self._cpu.reg_read(_PC)
        cpu.reg_write(_STATUS, status & ~(_THUMB | 0x1F) | _IRQ_MASKED | mode)
        cpu.reg_write(arm.UC_ARM_REG_SPSR, status)
        cpu.reg_write(arm.UC_ARM_REG_LR, address + 4)
        cpu.reg_write(_PC, handler)

    def _read_device(self, cpu: Any, offset: int, size: int, device: int) -> int:
        if device == _TIMERS and offset & 0x1F in (0x04, 0x14):  # the count, and whether it fired
            if offset == 0x24:
                self._skip_busy_wait()
            count = (timer := self._timers[offset >> 5]).count(self.now)
            return int(timer.fired) if offset & 0x10 else count
        if device == _COMMS and offset in (0x0C, 0x10, 0x14) and self.inbox:
            if offset == 0x14:  # reading its key consumes a packet
                return heapq.heappop(self.inbox)[2]
            payload = self.inbox[0][3]
            return (payload or 0) if offset == 0x10 else _HAS_PAYLOAD * (payload is not None)
        address = device + offset
        if address == _DMA + 0x14:  # the status, which also tells a core its number
            return self.number << 24 | _DMA_DONE * bool(self.interrupts.raised & DMA_LINE)
        if address == _VIC + 0x10:
            return self.interrupts.enabled
        return _ROOM_TO_SEND if address == _COMMS else self._registers.get(address, 0)

    def _skip_busy_wait(self) -> None:
        """A synapse core polls timer 2. A lap that changes no memory repeats until some event."""
        place, memory = self._cpu.reg_read(_PC), self._local.tobytes()
        if self._polls.get(place) == memory:
            self._skip_to_deadline()
        self._polls[place] = memory

    def _write_device(self, cpu: Any, offset: int, size: int, value: int, device: int) -> None:
        address, registers = device + offset, self._registers
        if device == _VIC:
            self.interrupts.write(offset, value)
        elif device == _TIMERS:
            self._timers[offset >> 5].write(offset & 0x1F, value, self.now)
        elif address == _COMMS + 0x08:  # writing its key sends a packet
            has_payload = registers.get(_COMMS, 0) & _HAS_PAYLOAD
            self._send(self.now, value, registers[_COMMS + 0x04] if has_payload else None)
        elif address == _DMA + 0x0C:  # writing its description starts a transfer
            self._transfer(registers[_DMA + 0x04], registers[_DMA + 0x08], value)
        elif address == _DMA + 0x10:  # bit 3 clears "done"; all read back as zero
            self.interrupts.raised &= ~(DMA_LINE * bool(value & 8))
            value = 0
        elif address == _SYSTEM + 0x0C:  # the core has seen its mailbox
            self.interrupts.raised &= ~MAILBOX_LINE
        registers[address] = value
        if address in _MAY_INTERRUPT:  # so stop, and look
            self._meter[_DEADLINE] = self.now

    def _transfer(self, shared: int, local: int, description: int) -> None:
        """DMA, which takes no time here."""
        length = description & 0x1FFFF
        outside, inside = self._chip.at(shared)[:length], self._local[local - _DTCM :][:length]
        if not (local >= _DTCM and len(inside) == len(outside) == length):
            self.fault = f"a transfer of {length} bytes between {shared:#x} and {local:#x}"
        elif description & _DMA_TO_SDRAM:
            outside[:] = inside
        else:
            inside[:] = outside
        self.interrupts.raised |= DMA_LINE
