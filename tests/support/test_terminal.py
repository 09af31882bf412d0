from types import SimpleNamespace

from eh_aoi_env.support import terminal


def test_only_long_work_tells_its_status(monkeypatch, capsys):
    report = terminal.occasional_status()
    for second in (100, 100.5, 101.5, 102, 107):
        monkeypatch.setattr(terminal, "time", SimpleNamespace(monotonic=lambda now=second: now))
        report(f"at {second}")
    assert capsys.readouterr().err.splitlines() == ["solving: at 101.5", "solving: at 107"]
