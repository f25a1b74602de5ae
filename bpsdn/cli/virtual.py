"""`bpsdn setup-virtual` and `bpsdn virtual`."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import termios
import tty
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

from emulation.lab.virtual.clock import guest_folder
from emulation.lab.virtual.guest import Guest
from emulation.lab.virtual.kernel import Kernel
from emulation.lab.virtual.order import END_NOW, PASSED_ON
from topologies.errors import InputError


def setup_virtual(arguments: Namespace) -> int:
    from emulation.lab.virtual.build import build_kernel

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So the work is cleared away.
    with _progress() as show:
        kernel = build_kernel(arguments.source, show)
    print(f"Linux {kernel.release} is ready in {kernel.folder()}: use --clock virtual")
    return 0


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal. Elsewhere, a line for each step and each tenth of the work."""
    from rich.progress import Progress

    from bpsdn.cli.terminal import console

    output, told = console(stderr=True), set[tuple[str, int]]()
    with Progress(console=output, transient=True, disable=not output.is_terminal) as bar:
        task = bar.add_task("", total=1)

        def show(step: str, share: float) -> None:
            bar.update(task, description=step, completed=share)
            if bar.disable and (step, int(10 * share)) not in told:
                told.add((step, int(10 * share)))
                print(f"{share:4.0%} {step}", file=sys.stderr)

        yield show


def virtual(arguments: Namespace) -> int:
    """The first signal goes to the command, and the second ends the guest at once."""
    command = arguments.command
    if guest_folder():
        raise InputError(f"this is virtual time already; run {command[0]} by itself")
    if Path.cwd() == Path(os.sep):
        raise InputError("the guest may write in the working folder, so that must not be /")
    size = os.get_terminal_size(1) if os.isatty(0) and os.isatty(1) else None
    terminal = size and (size.columns, size.lines)
    guest, signals = Guest(Kernel.required(), command, True, terminal=terminal), list[int]()

    def pass_on(number: int, _: object) -> None:
        guest.send_signal(END_NOW if signals else number)
        signals.append(number)

    for number in (*PASSED_ON, END_NOW):
        signal.signal(number, pass_on)
    with _keys_passed_on() if terminal else contextlib.nullcontext():
        status = guest.wait()
    return 128 + signals[0] if len(signals) > 1 or END_NOW in signals else status


@contextlib.contextmanager
def _keys_passed_on() -> Iterator[None]:
    """The guest's terminal does the editing, and acts on Ctrl-C. Only Ctrl-\\ stays ours."""
    before = termios.tcgetattr(0)
    tty.setraw(0, termios.TCSADRAIN)
    mode = termios.tcgetattr(0)
    mode[tty.LFLAG] |= termios.ISIG
    mode[tty.CC][termios.VINTR] = mode[tty.CC][termios.VSUSP] = b"\0"
    termios.tcsetattr(0, termios.TCSADRAIN, mode)
    try:
        yield
    finally:
        termios.tcsetattr(0, termios.TCSADRAIN, before)
