"""Many jobs: walking a folder, the pool of processes, and the manifest. Start at `run.py`."""

from pathlib import Path

SUMMARY, MANIFEST = "summary.csv", ".bmsseg-manifest.jsonl"
OF_A_WHOLE_RUN = {"table": "table.csv", "tracks": "tracks.csv", "report": "report.html"}
JOINED = SUMMARY, *OF_A_WHOLE_RUN.values()


def batches_above(folder: Path) -> list[Path]:
    """The folders in which a batch may have outputs that lie in this one."""
    return [each for each in folder.resolve().parents if (each / MANIFEST).is_file()]
