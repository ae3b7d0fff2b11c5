"""Progress in a log file."""

from repro.runtime import progress


def test_the_last_line_is_not_repeated(capsys, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_FOR", 0)
    with progress.progress_bar("Assemblies", 2) as bar:
        for _ in range(2):
            bar.update()
            bar.refresh()
    assert capsys.readouterr().err.count("Assemblies: 2/2") == 1
