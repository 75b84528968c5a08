import sys

import pytest
from samples import switching_data

from macrozoo.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    switching_data(names=("a", "b", "c", "oil price")).rename_axis("date").to_csv("data.csv")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["macrozoo", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run
