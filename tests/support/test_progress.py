import io
import sys

from gphoton_ap._support import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, patience):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    with progress.Progress("Fetching", 4) as bar:
        for _ in range(4):
            bar.advance()
    return stream.getvalue()


def test_the_bar_appears_only_for_slow_work_on_a_terminal(monkeypatch):
    text = shown(monkeypatch, Terminal(), 0)
    assert text.startswith("\rFetching |=======  ")
    assert text.endswith("100%\n")
    assert shown(monkeypatch, Terminal(), 1000) == shown(monkeypatch, io.StringIO(), 0) == ""
