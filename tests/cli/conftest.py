import os

import pytest

from torchwave.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder. With ``fails``, it must fail so and change no file."""
    monkeypatch.chdir(tmp_path)

    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def run(line, fails=None):
        before, status = contents(), main(line.split())
        printed, complaint = capsys.readouterr()
        assert status == (fails is not None), complaint
        if fails:
            assert complaint.count("\n") == 1
            assert fails in complaint.replace(os.sep, "/")
            assert contents() == before
        return printed + complaint

    return run
