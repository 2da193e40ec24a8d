"""The rig's analysis of a test that was recorded with anything else."""

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from exo_rig.bench import plots
from exo_rig.bench.analysis.confidence import rests
from exo_rig.bench.analysis.oddities import release_s, unwrapped, without_spikes
from exo_rig.bench.analysis.recording import BenchRecording, Series
from exo_rig.bench.analysis.reversal import Reversal, find_reversal, opposed_s
from exo_rig.bench.analysis.static import agreement, blocks
from exo_rig.bench.columns import Columns, read_recording, table_of
from exo_rig.bench.results import Findings, Result, claim, headline, write_results
from exo_rig.bench.supported import supported_results
from exo_runtime.errors import InputError
from exo_training.data import Table

_MOST_OTHER_COLUMNS = 40  # that are searched for wrapped readings
_FEWEST_SAMPLES = 20
_LEAST_CORRELATION = 0.5
_WRAP_WARNING = (
    "The torque that a drive reports can wrap, but a sensor's seldom does: if this is a sensor, "
    "the torque may have reversed, which is a DANGER on a leg."
)


def analyze_csv(path: Path, columns: Columns, out: Path) -> Findings:
    """Analyse a recorded torque test. It fails only if the torque reverses, or does not follow the command at all."""
    table = table_of(path, columns)
    notes = [f"{note}." for note in table.notes]
    raw, time_s = read_recording(table, columns, notes)
    claim(out)
    recording, reversal, wrapped, released_s = _sound_part(raw, columns, notes)
    for name, count in _other_wraps(recording, table, time_s, columns).items():
        wrapped[name] = count
        notes.append(f"{_wraps(name)}: {count} readings, in a column that no figure uses.")

    lag_s, at_lag = recording.alignment()
    labels = blocks(recording)
    follows = max(agreement(recording, labels, lag_s), 0.0 if rests(recording) else at_lag, key=abs)
    marks_s = {} if released_s is None else {"let go": released_s}
    overview = Result("recording", "The recording", plot=lambda: plots.plot_recording(raw, marks_s))
    results: list[Result] = []
    if reversal and not reversal.like_wrap:
        overview.figures["reverses_above_nm"] = abs(reversal.sound_nm)
        overview.failures["reversal"] = reversal.warning
    if abs(follows) < _LEAST_CORRELATION:
        fix = "check the columns, and that the shaft was locked to the sensor"
        if not overview.failures:  # else the reversal is the cause
            overview.failures["response"] = f"{columns.measured!r} does not follow {columns.command!r}; {fix}"
    else:
        if follows < 0:
            notes.append("The measured torque's sign is reversed; the figures use it with the sign corrected.")
            recording = recording.scaled(-1)
        if not reversal and (at_s := opposed_s(recording, lag_s)) is not None:
            problem = f"at {at_s:.2f} s the torque keeps opposing the command, though it follows it at other times"
            overview.failures["reversal"] = f"DANGER: {problem}. It may have reversed; do not wear this motor"
        results, caveats = supported_results(recording, labels, lag_s)
        notes += caveats

    figures = {"gain": None, "saturation_nm": None, "reverses_above_nm": None, **headline([overview, *results])}
    found = {
        "uncertainty": {name: spread for result in results for name, spread in result.uncertainty.items()},
        "reversed": follows <= -_LEAST_CORRELATION,
        "wrapped": wrapped,
        "released_s": released_s,
        "notes": notes,
    }
    text = f"{path.name}: {columns.measured!r} against {columns.command!r}, {len(raw.sample_s):,} samples."
    return write_results(
        out, f"Torque test: {path.name}", "\n".join([text, *notes]), [overview, *results], {**figures, **found}
    )


def _wraps(name: str) -> str:
    return f"{name!r} wraps from one end of its range to the other"


def _sound_part(
    raw: BenchRecording, columns: Columns, notes: list[str]
) -> tuple[BenchRecording, Reversal | None, dict[str, int], float | None]:
    """What the figures are from; a reversal; how many readings of each torque wrapped; when the motor was let go."""
    # The "command" may be the torque that the drive reports, which is the one that wraps.
    command_nm, count = unwrapped(BenchRecording(raw.sample_s, raw.measured_nm, raw.command_s, raw.command_nm))
    wrapped = {columns.command: count} if count else {}
    notes += [f"{_wraps(columns.command)}: {count} readings are mended."] * bool(count)
    recording, spikes = without_spikes(replace(raw, command_nm=command_nm))
    notes += [f"Lone readings far outside all others are left out: {spikes}."] * bool(spikes)

    reversal = find_reversal(recording)
    mended_nm, count = (recording.measured_nm, 0) if reversal and not reversal.like_wrap else unwrapped(recording)
    spoilt = reversal.spoilt if reversal else mended_nm != recording.measured_nm
    if count or (reversal and reversal.like_wrap):
        wrapped[columns.measured] = count = count or int(spoilt.sum())
        notes.append(f"{_wraps(columns.measured)}: {count} readings are left out. {_WRAP_WARNING}")
    elif reversal:
        notes.append(f"The torque has reversed {reversal.where}. The figures are from the smaller commands alone.")
    # Mended readings only show when the torque ended; no figure rests on them.
    released_s = release_s(replace(recording, measured_nm=mended_nm))
    recording = kept if _is_enough(kept := recording.keeping(~spoilt), _FEWEST_SAMPLES // 4) else recording
    if released_s is None or not _is_enough(kept := recording.between(-np.inf, released_s), _FEWEST_SAMPLES):
        return recording, reversal, wrapped, None
    notes.append(f"The torque ends at {released_s:.2f} s although the command goes on; the rest is left out.")
    return kept, reversal, wrapped, released_s


def _is_enough(recording: BenchRecording, samples: int) -> bool:
    return len(recording.sample_s) >= samples and len(np.unique(recording.command_nm)) > 1


def _other_wraps(recording: BenchRecording, table: Table, time_s: Series, columns: Columns) -> dict[str, int]:
    used, found = {table.position(name) for name in (columns.time, columns.command, columns.measured)}, {}
    others = [at for at, heading in enumerate(table.headings.columns) if heading.name and at not in used]
    for name in map(table.headings.unique_name, others[:_MOST_OTHER_COLUMNS]):
        with contextlib.suppress(InputError):  # it is text
            values = table.numbers(name)
            known = np.isfinite(values) & (np.diff(time_s, append=np.inf) > 0)
            if known.sum() >= _FEWEST_SAMPLES and np.abs(values[known]).max() < 1e9:
                _, found[name] = unwrapped(replace(recording, sample_s=time_s[known], measured_nm=values[known]))
    return {name: count for name, count in found.items() if count}
