from types import SimpleNamespace

import pytest

from bpsdn.cli.main import main


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `bpsdn` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit_:
            status = exit_.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
