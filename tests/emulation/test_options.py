"""Each declared option has a flag, a field and a check, and the lab's are stored."""

import msgspec
import numpy as np
import pytest

from bpsdn import InputError, RunOptions, Settings
from bpsdn.cli.arguments import build_parser, options_of
from controller.option import checked, declared
from emulation.options import LabOptions
from emulation.records import LiveInfo

FIELDS = [(cls, name) for cls in (Settings, RunOptions) for name in declared(cls)]


def parsed(flags):
    return options_of(build_parser().parse_args(["run", "six-node", *flags.split()]))


def test_flags_give_the_fields_of_the_same_name():
    assert parsed("") == RunOptions()
    settings = Settings(feedback=False, message_loss=0.1, seed=3, control_delay_s=0.005)
    assert parsed(
        "--no-feedback --message-loss 10% --seed 3 --control-delay 5ms --force --wire none"
    ) == RunOptions(settings=settings, control_delay_s=0.005, force=True, wire="none")


@pytest.mark.parametrize(("cls", "name"), FIELDS)
def test_the_api_and_the_command_refuse_a_bad_value(cls, name, capsys):
    flag = declared(cls)[name].flag
    with pytest.raises(InputError, match=f"{flag} must be .*, not -1"):
        checked(cls(**{name: -1}))
    if name not in ("algorithm", "controller_at"):  # Plugins and scenarios give those names.
        with pytest.raises(SystemExit):
            parsed(f"{flag}=-1")
        assert f"argument {flag}: " in capsys.readouterr().err


def test_numpy_numbers_can_be_stored():
    options = checked(RunOptions(scale=np.float32(2), switch_processes=np.int64(3)))
    assert msgspec.json.encode([options.scale, options.switch_processes]) == b"[2.0,3]"


def test_run_json_has_every_option_of_the_lab():
    assert declared(LabOptions).keys() <= set(LiveInfo.__struct_fields__)
