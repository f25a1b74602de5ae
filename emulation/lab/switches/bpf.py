"""Just enough eBPF to assemble a small tc program and pin it, with no compiler.

Documentation/bpf/standardization/instruction-set.rst in Linux gives the encoding.
"""

from __future__ import annotations

import ctypes
import errno
import os
import platform
import struct
from collections.abc import Iterable
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

_SYSCALLS = {"x86_64": 321, "aarch64": 280, "riscv64": 280}
_MAP_CREATE, _PROGRAM_LOAD, _PIN = 0, 5, 6
_ARRAY, _CLASSIFIER, _MAP_DESCRIPTOR = 2, 3, 1
_ARITHMETIC = {"+=": 0x0, "-=": 0x1, "*=": 0x2, "&=": 0x5, "<<=": 0x6, ">>=": 0x7, "=": 0xB}
_COMPARISONS = {"==": 0x1, ">=": 0x3, "!=": 0x5, "<": 0xA}
_SIZES = {1: 0x10, 2: 0x08, 4: 0x00, 8: 0x18}

Register = IntEnum("Register", "R0 R1 R2 R3 R4 R5 R6 R7 R8 R9 FRAME", start=0)


class Instruction(NamedTuple):
    """One eBPF instruction."""

    code: int
    target: int = 0
    source: int = 0
    offset: int | str = 0
    """Or the label to jump to."""
    constant: int = 0


Program = Iterable[Instruction | str]
"""Text is a label."""


def compute(target: Register, operation: str, operand: Register | int) -> Instruction:
    return _with_operand(_ARITHMETIC[operation] << 4 | 0x07, target, 0, operand)


def jump(left: Register, comparison: str, right: Register | int, label: str) -> Instruction:
    return _with_operand(_COMPARISONS[comparison] << 4 | 0x05, left, label, right)


def load(target: Register, base: Register, offset: int, size: int = 8) -> Instruction:
    return Instruction(0x61 | _SIZES[size], target, base, offset)


def store(base: Register, offset: int, source: Register, size: int = 8) -> Instruction:
    return Instruction(0x63 | _SIZES[size], base, source, offset)


def call(helper: int) -> Instruction:
    """Its arguments are in R1 to R5, and its result in R0. It keeps only R6 to R9."""
    return Instruction(0x85, constant=helper)


def leave() -> Instruction:
    return Instruction(0x95)


def new_array(target: Register, entries: int, entry_bytes: int) -> Program:
    """Makes an array of zeros, and gives the instructions that put it in a register."""
    descriptor = _bpf(_MAP_CREATE, struct.pack("4I", _ARRAY, 4, entry_bytes, entries))
    return Instruction(0x18, target, _MAP_DESCRIPTOR, 0, descriptor), Instruction(0)


def pin(program: Program, path: Path) -> None:
    """Load the program, and name it by `path` in a bpf file system. Raises OSError."""
    labels: dict[int | str, int] = {}
    steps: list[Instruction] = []
    for item in program:
        if isinstance(item, str):
            labels[item] = len(steps)
        else:
            steps.append(item)
    code = b""
    for place, step in enumerate(steps, 1):
        offset = labels[step.offset] - place if isinstance(step.offset, str) else step.offset
        code += struct.pack(
            "<BBhi", step.code, step.target | step.source << 4, offset, step.constant
        )
    buffers = [ctypes.create_string_buffer(data) for data in (code, b"MIT", bytes(path))]
    text, licence, name = map(ctypes.addressof, buffers)
    descriptor = _bpf(_PROGRAM_LOAD, struct.pack("IIQQ", _CLASSIFIER, len(steps), text, licence))
    _bpf(_PIN, struct.pack("QI", name, descriptor))


def _with_operand(code: int, target: Register, offset: int | str, operand: int) -> Instruction:
    if isinstance(operand, Register):
        return Instruction(code | 0x08, target, operand, offset)
    return Instruction(code, target, 0, offset, operand)


def _bpf(command: int, attributes: bytes) -> int:
    if (number := _SYSCALLS.get(platform.machine())) is None:
        raise OSError(errno.ENOSYS, f"not written for {platform.machine()}")
    result = ctypes.CDLL(None, use_errno=True).syscall(number, command, attributes, len(attributes))
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
