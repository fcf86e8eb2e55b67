import warnings

import pytest

from gphoton_ap._cli.main import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(folder, capsys):
    """Runs a command line, and gives its status, output and errors. Warnings do not stop it."""

    def run(*words, program=main):
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            try:
                status = program([str(word) for word in words])
            except SystemExit as stop:
                status = stop.code
        return status, *capsys.readouterr()

    return run
