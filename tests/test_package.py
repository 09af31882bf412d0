import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from eh_aoi_env import __version__
from eh_aoi_env.agents.agent import pretrained_names, pretrained_networks

ROOT = Path(__file__).parents[1]
FOLDERS = {
    "eh_aoi_env": "eh_aoi_env",
    **{name: f"eh_aoi_env/{name}" for name in ("baselines", "agents", "scripts")},
}


def test_a_wheel_from_a_clone_without_links_is_complete_and_runs(tmp_path, python):
    def links_and_caches(folder, names):
        return [name for name in names if name == "__pycache__" or Path(folder, name).is_symlink()]

    source = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=links_and_caches)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    modules = {
        f"{installed}/{path.relative_to(source / folder)}"
        for folder, installed in FOLDERS.items()
        for path in (source / folder).rglob("*.py")
    }
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", source], check=True, capture_output=True)

    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        names = set(wheel.namelist())
        wheel.extractall(tmp_path / "site")
    assert {name.split("/")[0] for name in names} == {"eh_aoi_env", f"eh_aoi_env-{__version__}.dist-info"}
    agents = {
        f"eh_aoi_env/agents/pretrained/{name}.json" for name in pretrained_names() + pretrained_networks()
    }
    results = {f"eh_aoi_env/scoring/{name}-results.csv" for name in ("benchmark", "networks")}
    assert modules | agents | results <= names
    program = "import eh_aoi_env.agents as a; print(a.__file__, a.Agent.pretrained('long').scenario.k)"
    assert (
        python(program, PYTHONPATH=str(tmp_path / "site"))
        == f"{tmp_path}/site/eh_aoi_env/agents/__init__.py 10"
    )


def test_the_citation_names_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()
