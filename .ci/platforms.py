"""Compare labels on Windows and on ARM64 with Linux's: `python .ci/platforms.py FOLDER`.

Windows runs under Wine and ARM64 under QEMU, which are not the real systems. Run it by hand, on
Debian for x86-64 with micromamba and the packages wine, wine64, qemu-user-static and
libc6-arm64-cross. FOLDER keeps the foreign Pythons for the next run.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import tifffile

PROJECT = Path(__file__).resolve().parents[1]
JOBS = {
    "regions": "segment images/photo.png --hs 8 --hr 0.1",
    "cut": "segment images/photo.png --level 0.5",
    "map": "segment images/satellite.tif --save labels,table,geojson",
    "nuclei": "segment images/nuclei.png --model nuclei",
    "batch": "batch pair --jobs 2 --save labels",
}
# A network's sums are rounded otherwise on another processor, which may move single pixels.
MOST_MOVED = {"cut": 1e-3, "nuclei": 1e-3}


def foreign_python(home: Path, platform: str, wheel_tags: list[str], site: str) -> None:
    """conda-forge's interpreter, with PyPI's wheels of the core dependencies."""
    if (home / site / "numba").exists():
        return
    create = ["micromamba", "create", "-y", "-q", "-c", "conda-forge", "python=3.11"]
    subprocess.run([*create, "--platform", platform, "--prefix", home], check=True)
    needed = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["dependencies"]
    install = ["-m", "pip", "install", "-q", "--only-binary=:all:", "--python-version=3.11"]
    install += [f"--platform={tag}" for tag in wheel_tags]
    needed += ["colorama"]  # click's on Windows, which pip would leave out here
    subprocess.run([sys.executable, *install, "--target", home / site, *needed], check=True)


def linux(folder: Path) -> tuple[list, dict, Path]:
    """Each system gives the words that start Python, its variables, and a folder to work in."""
    return [sys.executable], {}, folder / "linux-work"


def windows(folder: Path) -> tuple[list, dict, Path]:
    home, bottle = folder / "windows", folder / "wine"
    foreign_python(home, "win-64", ["win_amd64"], "Lib/site-packages")
    variables = {"WINEPREFIX": str(bottle), "WINEDEBUG": "-all", "LC_ALL": "C.UTF-8"}
    variables["WINEDLLOVERRIDES"] = "mscoree,mshtml="  # or it asks to install them
    if not bottle.exists():
        subprocess.run(["wine", "winecfg", "-v", "win10"], env=os.environ | variables, check=True)
    variables["WINEDLLOVERRIDES"] += ";ucrtbase=n,b"  # NumPy needs Microsoft's own C runtime
    variables["WINEPATH"] = f"Z:{home}/Library/bin"
    return ["wine", home / "python.exe"], variables, bottle / "drive_c" / "work"


def arm(folder: Path) -> tuple[list, dict, Path]:
    home = folder / "arm"
    tags = [f"manylinux{age}_aarch64" for age in ("2014", "_2_27", "_2_28")]
    foreign_python(home, "linux-aarch64", tags, "lib/python3.11/site-packages")
    # A batch starts Python again, and the kernel cannot run that without the emulator.
    wrapper = home / "bin" / "emulated"
    emulator = "qemu-aarch64-static -cpu max,sve=off,pauth=off -L /usr/aarch64-linux-gnu"
    wrapper.write_text(f'#!/bin/sh\nexec {emulator} -0 "$0" "{home}/bin/python3.11" "$@"\n')
    wrapper.chmod(0o755)
    variables = {"NUMBA_CPU_NAME": "apple-m1", "NUMBA_CPU_FEATURES": ""}
    variables |= {"LD_LIBRARY_PATH": str(home / "lib"), "OPENBLAS_CORETYPE": "armv8"}
    return [wrapper], variables, folder / "arm-work"


def labels_from(python: list, variables: dict, work: Path) -> dict:
    shutil.copytree(PROJECT / "images", work / "images", dirs_exist_ok=True)
    leave = shutil.ignore_patterns("__pycache__")
    shutil.copytree(PROJECT / "bmsseg", work / "bmsseg", ignore=leave, dirs_exist_ok=True)
    (work / "pair").mkdir(exist_ok=True)
    shutil.copy(work / "images" / "photo.png", work / "pair" / "a b.png")
    shutil.copy(work / "images" / "coffee.png", work / "pair" / "café.png")
    shutil.rmtree(work / "out", ignore_errors=True)
    for job, line in JOBS.items():
        command = [*python, "-m", "bmsseg", *line.split(), "-o", f"out/{job}"]
        done = subprocess.run(
            command, cwd=work, env=os.environ | variables, input=b"", capture_output=True
        )
        if done.returncode:
            sys.exit(f"{line} failed in {work}:\n{done.stderr.decode(errors='replace')}")
    files = sorted((work / "out").rglob("*.labels.tif"))
    return {(path.parent.name, path.name): tifffile.imread(path) for path in files}


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    folder = Path(sys.argv[1]).resolve()
    expected, wrong = labels_from(*linux(folder)), 0
    for system in windows, arm:
        found = labels_from(*system(folder))
        for (job, name), labels in expected.items():
            moved = (found[job, name] != labels).mean()
            wrong += moved > MOST_MOVED.get(job, 0)
            print(f"{system.__name__:8} {job:8} {name:22} {moved:.4%} of the pixels differ")
    sys.exit(f"{wrong} results differ from Linux's" if wrong else 0)


if __name__ == "__main__":
    main()
