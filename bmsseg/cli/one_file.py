"""Run the job of one file, for `segment` and `measure`, and word what came of it."""

import json
from pathlib import Path
from typing import Any

from bmsseg.base.errors import counted
from bmsseg.base.options import USUAL_MIN_SIZE, Options
from bmsseg.cli.terminal import Reporter, Said
from bmsseg.io.finding import Found
from bmsseg.io.messages import printable
from bmsseg.io.read_options import ALL
from bmsseg.io.writers.replacing import Destination
from bmsseg.io.writers.temporaries import sweep_temporaries
from bmsseg.jobs.batch import MANIFEST, OF_A_WHOLE_RUN, batches_above
from bmsseg.jobs.run import JobSummary, run_job
from bmsseg.jobs.spec import JobSpec

_MANY_REGIONS = 2000
_MOST_RANGES = 16  # that a summary lists


def run_each_series(
    found: Found, output: Path, spec: JobSpec, reporter: Reporter, as_json: bool
) -> Said:
    """Of which there is one, unless all were asked for."""
    images, spec = [found], spec.with_options(progress=reporter.progress)
    if spec.reading.series == ALL:
        from bmsseg.io.opening import each_series

        images = each_series(found, spec.reading)
    sweep_temporaries(output)
    reports, warnings, whole = [], [], {}
    recipe, destination = spec.recipe(), Destination(output)
    try:
        for image in images:
            reporter.warnings = []
            prefix = output / image.stem()
            reports.append(run_job(image, prefix, spec, recipe, destination, reporter.compiling))
            warnings.append(reporter.warnings)
        batches = batches_above(output)
        if (output / MANIFEST).is_file():
            batches.insert(0, output)
        if batches:
            from bmsseg.jobs.batch.joining import withdraw_outdated

            pairs = zip(images, reports, strict=True)
            withdraw_outdated(batches, {output / i.stem(): report.recipe for i, report in pairs})
        if images[1:] or "report" in spec.save or (output / OF_A_WHOLE_RUN["report"]).exists():
            from bmsseg.jobs.batch.joining import write_for_one_file

            folders = [path.parent for path in (*reports[0].origin.paths, *spec.inputs)]
            jobs = list(zip(images, reports, warnings, strict=True))
            whole = write_for_one_file(destination, found, folders, jobs)
    finally:
        destination.tell()
    if not images[1:]:
        reports[0].files.update(whole)
        record = _record(found.path, reports[0], warnings[0])
        return Said(json.dumps(record) if as_json else _summary(reports[0], spec))
    if as_json:
        records = [_record(found.path, *each) for each in zip(reports, warnings, strict=True)]
        files = {kind: str(path) for kind, path in whole.items()}
        return Said(json.dumps({"input": str(found.path), "files": files, "series": records}))
    lines = [
        f"{printable(i.name)}: {_summary(r, spec)}" for i, r in zip(images, reports, strict=True)
    ]
    return Said("\n".join(lines + [f"all series: {printable(path)}" for path in whole.values()]))


def _record(image: Path, report: JobSummary, warnings: list[str]) -> dict[str, Any]:
    ending = report.convergence
    return {
        "input": str(image),
        "regions": report.regions,
        **(report.tracks._asdict() if report.tracks else {}),
        **({"frames": report.video_frames} if report.video_frames else {}),
        "seconds": round(report.seconds, 4),
        "files": {kind: str(path) for kind, path in report.files.items()},
        "settings": report.settings,
        "band_names": report.band_names,
        "convergence": {"steps": ending.steps, "reason": ending.reason, "settled": ending.settled},
        "warnings": warnings,
    }


def _summary(report: JobSummary, spec: JobSpec) -> str:
    asked = spec.options
    used, files = report.settings, ", ".join(map(printable, report.files.values()))
    found = counted(report.regions, report.noun)
    if report.tracks:
        tracks, divisions, frames = map(counted, report.tracks, ("track", "division", "frame"))
        found = f"{tracks} with {divisions}, from {found} in {frames},"
    if n_frames := report.video_frames:
        usual = counted(round(report.regions / n_frames), report.noun)
        found = f"{counted(n_frames, 'frame')} of about {usual}"
    if asked.model or spec.measuring:
        size = f" (diameter {used['diameter']:g} px)" if used.get("diameter") else ""
        return f"{found} in {report.seconds:.2f} s{size}: {files}"
    facts = [
        f"{name} {_numbers(used[name])}" for name in ("hs", "hr") if getattr(asked, name) == "auto"
    ]
    if asked.hr == "auto" and used["adaptive"]:
        facts.append("adaptive")
    if asked.min_size == "auto" and used["min_size"] != USUAL_MIN_SIZE:
        facts.append(f"min-size {used['min_size']}")
    facts.append(f"values {_value_range(*used['value_range'])}")
    if used["color_space"] == "decibels":
        facts.append("in decibels")
    if asked.wants_cut:
        facts.append(f"{used['criterion']} criterion")
    return f"{found} in {report.seconds:.2f} s ({', '.join(facts)}): {files}{_hint(report, asked)}"


def _hint(report: JobSummary, asked: Options) -> str:
    meant = asked.wants_cut or not asked.merge or asked.max_size
    if meant or not report.photograph or report.regions < _MANY_REGIONS:
        return ""
    remedies = "--level 0.5" if asked.hs == "auto" else "--hs auto or --level 0.5"
    return f"\nThat is many for a photograph. For fewer and larger regions, try {remedies}."


def _value_range(low: Any, high: Any) -> str:
    """As `--value-range` takes it. Each end is one number, or a list with one for each band."""
    count = max(len(end) if isinstance(end, list) else 0 for end in (low, high))
    if count > _MOST_RANGES:
        return f"by band, of which --json lists all {count}"
    lows, highs = (end if isinstance(end, list) else [end] * max(count, 1) for end in (low, high))
    pairs = (
        [repr(end).removesuffix(".0") for end in pair] for pair in zip(lows, highs, strict=True)
    )
    text = ",".join(map("..".join, pairs))
    return f"[{text}]" if count == 1 else text


def _numbers(values: Any) -> str:
    return ",".join(map(_numbers, values)) if isinstance(values, list) else f"{values:.15g}"
