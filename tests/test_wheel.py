import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("formulations", "data", "runners")


def test_the_installed_wheel_is_whole_and_runs_from_another_folder(tmp_path):
    source, environment = tmp_path / "source", tmp_path / "environment"
    for folder in PACKAGES:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    expected = {f"wearplan/{path.relative_to(source).as_posix()}" for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=source, check=True, capture_output=True
    )
    wheel = Path(shutil.move(next((source / "dist").iterdir()), tmp_path))
    shutil.rmtree(source)
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name} == expected

    venv.create(environment)
    scripts = environment / ("Scripts" if os.name == "nt" else "bin")
    install = ["--python", shutil.which("python", path=scripts), "install", "--no-deps", "--no-index", wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)

    def wearplan(*arguments):
        # The libraries come from this environment. Its editable wearplan does not, since that is a .pth file.
        variables = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
        return subprocess.check_output([scripts / "wearplan", *arguments], cwd=tmp_path, env=variables, text=True)

    assert wearplan("compare", "horizon").count("7725.37") >= 4
    assert wearplan("--version") == f"wearplan {wheel.name.split('-')[1]}\n"
