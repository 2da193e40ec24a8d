"""The slow relation of measured to commanded torque: a line that ends in a plateau, with friction's loop around it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from exo_rig.bench.analysis.recording import BenchRecording, Series, play, rms, spread, unloaded_nm
from exo_runtime.body.series import correlation

Labels = NDArray[np.intp]  # for each sample, the point that it is averaged into; -1 for none
_SETTLED_FRACTION = 0.4  # the end of each stair that counts
_ONSETS_S, _MARGIN_S = np.arange(0, 0.4, 0.002), 0.005
_BLOCKS_S = (0.1, 0.02, 0.004, 1e-6)
_MOST_POINTS = 5000
_CALM_FRACTION, _FEWEST_CALM = 0.3, 20  # of the command's standard deviation; blocks
_LEAST_SHORTFALL = 0.05  # of the plateau: how far the line must have left it at the largest command
_FLAT_TOP_FRACTION, _FLAT_SLOPE = 0.06, 0.2  # or else this top part of the commands has under this fraction of the gain
_REVERSAL_FRACTION = 0.01  # of the command's range: less is noise, and no change of direction


@dataclass(frozen=True, eq=False)
class Static:
    gain: float
    offset_nm: float
    friction_nm: float | None  # None unless the same torques are reached from both sides
    knee_nm: float  # the command at which the plateau starts; infinite if there is none
    saturation_nm: float | None  # the plateau
    linearity_nm: float  # the furthest that a point lies from the fit, outliers apart
    command_nm: Series  # of each point
    measured_nm: Series
    fitted_nm: Series

    @property
    def plateau_spread_nm(self) -> float:
        """Half the span that holds 95 % of the plateau's points."""
        errors_nm = (self.measured_nm - self.fitted_nm)[np.abs(self.command_nm) > self.knee_nm]
        return float(np.ptp(np.quantile(errors_nm, (0.025, 0.975)))) / 2 if len(errors_nm) else 0.0

    @property
    def figures(self) -> dict[str, float | None]:
        hysteresis_nm = None if self.friction_nm is None else 2 * self.friction_nm
        figures = {"gain": self.gain, "offset_nm": self.offset_nm, "linearity_nm": self.linearity_nm}
        return {**figures, "hysteresis_nm": hysteresis_nm, "saturation_nm": self.saturation_nm}


def onset_s(stepped: BenchRecording) -> float:
    """For how long after a stair the torque surely has not moved. Friction, which looks like a lag, has no part."""
    reach_s, changes_nm = max(stepped.sample_period_s, 0.005), np.diff(stepped.command_nm)
    edges_s = stepped.command_s[1:][changes_nm != 0] + _ONSETS_S[:, None]
    before_nm, after_nm = (
        np.interp(edges_s + by_s, stepped.sample_s, stepped.measured_nm) for by_s in (-reach_s, reach_s)
    )
    moves = (after_nm - before_nm) @ changes_nm[changes_nm != 0]
    # The first good one: a stair later, the moves fit nearly as well.
    return max(float(_ONSETS_S[np.argmax(moves >= 0.5 * moves.max())]) - reach_s, 0.0)


def stairs(stepped: BenchRecording, delay_s: float, least_nm: float) -> Labels:
    """The settled end of each stair of at least that size, as one point."""
    labels, at_s = np.full(len(stepped.sample_s), -1), stepped.sample_s - delay_s
    for index, (start_s, end_s, _) in enumerate(hold for hold in stepped.holds() if abs(hold.command_nm) >= least_nm):
        labels[(at_s >= end_s - _SETTLED_FRACTION * (end_s - start_s)) & (at_s < end_s - _MARGIN_S)] = index
    return labels


def blocks(recording: BenchRecording) -> Labels:
    """Short blocks of any recording. Their means keep the slow part of both torques, and so the gain at rest."""
    elapsed_s, command_nm = recording.sample_s - recording.sample_s[0], recording.held_nm(recording.sample_s)
    for block_s in _BLOCKS_S:
        _, labels = np.unique(elapsed_s // max(block_s, elapsed_s[-1] / _MOST_POINTS), return_inverse=True)
        means_nm = np.bincount(labels, command_nm) / np.bincount(labels)
        if len(means_nm) >= 10 and means_nm.std() >= 0.25 * command_nm.std():
            break
    # The torque falls short of a command that swings within a block, so the calmer blocks count.
    swings_nm = np.sqrt(np.bincount(labels, (command_nm - means_nm[labels]) ** 2) / np.bincount(labels))
    calm = swings_nm <= max(_CALM_FRACTION * command_nm.std(), np.sort(swings_nm)[:_FEWEST_CALM][-1])
    return np.where(calm[labels], labels, -1) if means_nm[calm].std() >= 0.5 * means_nm.std() else labels


def agreement(recording: BenchRecording, labels: Labels, lag_s: float) -> float:
    """The correlation of the two torques' points."""
    points = _Points(recording.held_nm(recording.sample_s - lag_s), recording.measured_nm, labels)
    return correlation(points.command_nm, points.measured_nm)


class _Points:
    def __init__(self, command_nm: Series, measured_nm: Series, labels: Labels) -> None:
        self._used = labels >= 0
        self._labels = np.unique(labels[self._used], return_inverse=True)[1]
        self._counts = np.bincount(self._labels)
        self._samples_nm = command_nm
        self.command_nm, self.measured_nm = self.mean(command_nm), self.mean(measured_nm)

    def mean(self, values: Series) -> Series:
        return np.bincount(self._labels, values[self._used]) / self._counts

    def clipped_nm(self, knee_nm: float) -> Series:
        return self.mean(np.clip(self._samples_nm, -knee_nm, knee_nm))

    def direction(self, knee_nm: float, friction_nm: float = 0.0) -> Series:
        """1 while the command last rose, -1 while it last fell, and between them while friction takes up a change."""
        clipped_nm = np.clip(self._samples_nm, -knee_nm, knee_nm)
        least_nm = max(_REVERSAL_FRACTION * float(np.ptp(self._samples_nm)), friction_nm)
        return self.mean((clipped_nm - play(clipped_nm, least_nm)) / least_nm)


def fit_static(recording: BenchRecording, labels: Labels, lag_s: float) -> Static:
    points = _Points(recording.held_nm(recording.sample_s - lag_s), recording.measured_nm, labels)
    direction = points.direction(math.inf)
    # Where the direction follows the sign, as in steps of growing size, friction cannot be told from gain.
    with_friction = direction.std() > 0.5 and abs(correlation(direction, points.command_nm)) < 0.5
    line, bent = (_fit(points, with_friction, search) for search in (False, True))
    return bent if _saturates(line, bent) else line


def _saturates(line: Static, bent: Static) -> bool:
    """A real gearbox ripples about its line, and a ripple at the end of a ramp is no plateau."""
    sizes_nm, top_nm = np.abs(bent.command_nm), np.abs(bent.command_nm).max()
    below = sizes_nm < bent.knee_nm
    if bent.saturation_nm is None or not bent.gain > 0:
        return False
    if _slope(bent, sizes_nm > (1 - _FLAT_TOP_FRACTION) * top_nm, margin=3) < _FLAT_SLOPE:
        return True
    ripple_nm = spread((bent.measured_nm - bent.fitted_nm)[below]) if below.any() else 0.0
    clear = bent.gain * (top_nm - bent.knee_nm) > max(_LEAST_SHORTFALL * bent.saturation_nm, 4 * ripple_nm)
    straight_nm, bent_nm = (np.abs(fit.measured_nm - fit.fitted_nm) for fit in (line, bent))
    # The line may have settled on either part.
    better = any(bent_nm[part].sum() < 0.5 * straight_nm[part].sum() for part in (below, ~below))
    return bool(clear and better and not _slope(bent, ~below, margin=-3) > 2 * _FLAT_SLOPE)


def _slope(fit: Static, part: NDArray[np.bool_], margin: float) -> float:
    """Over some points, as a fraction of the gain, plus `margin` standard errors. NaN if they cannot show one."""
    way = np.sign(fit.command_nm[part])
    sizes_nm, torques_nm = way * fit.command_nm[part], way * (fit.measured_nm[part] - fit.offset_nm)
    if len(sizes_nm) < 6 or np.ptp(sizes_nm) < 0.5 * _FLAT_TOP_FRACTION * sizes_nm.max():
        return math.nan
    (slope, _), covariance = np.polyfit(sizes_nm, torques_nm, 1, cov=True)
    return float((slope + margin * math.sqrt(covariance[0, 0])) / fit.gain)


def _fit(points: _Points, with_friction: bool, search: bool) -> Static:
    """Least squares, reweighted so that a drop-out or a knock does not count."""
    measured_nm, knee_nm, friction_nm = points.measured_nm, math.inf, 0.0
    weights, least_scale_nm = np.ones_like(measured_nm), 0.03 * float(np.ptp(measured_nm)) + 1e-12
    for round_ in range(12):
        others = [np.ones_like(measured_nm), *([-points.direction(knee_nm, friction_nm)] if with_friction else [])]
        if search and round_ % 4 == 0:
            knee_nm = _find_knee_nm(points, others, weights)
        solution, errors_nm = _solve(np.column_stack([points.clipped_nm(knee_nm), *others]), measured_nm, weights)
        if with_friction and solution[0] > 0:
            friction_nm = min(solution[2] / solution[0], 0.25 * np.ptp(points.command_nm))  # as a command
        weights = 1 / (1 + (errors_nm / max(3 * float(np.median(np.abs(errors_nm))), least_scale_nm)) ** 2)
    flat = np.abs(points.command_nm) > knee_nm
    zero_nm = unloaded_nm(points.command_nm, measured_nm - solution[0] * points.command_nm)
    plateau_nm = np.abs(measured_nm[flat & (weights > 0.5)] - zero_nm)
    return Static(
        gain=float(solution[0]),
        offset_nm=float(solution[1]),
        friction_nm=max(float(solution[2]), 0.0) if with_friction else None,
        knee_nm=knee_nm,
        saturation_nm=float(np.median(plateau_nm)) if len(plateau_nm) else None,
        linearity_nm=float(np.quantile(np.abs(errors_nm), 0.98, method="higher")),
        command_nm=points.command_nm,
        measured_nm=measured_nm,
        fitted_nm=measured_nm - errors_nm,
    )


def _find_knee_nm(points: _Points, others: list[Series], weights: Series) -> float:
    def error_nm(knee_nm: float) -> float:
        columns = np.column_stack([points.clipped_nm(knee_nm), *others])
        return rms(weights * _solve(columns, points.measured_nm, weights)[1])

    sizes_nm = np.abs(points.command_nm)
    # Up to the smallest torque that was tried, every knee fits alike and the gain would be anything.
    low_nm, high_nm = float(sizes_nm[sizes_nm >= 0.03 * sizes_nm.max()].min()), float(sizes_nm.max())
    for _ in range(3):
        knees_nm = np.linspace(low_nm, high_nm, 21)
        best = int(np.argmin([error_nm(knee_nm) for knee_nm in knees_nm]))
        low_nm, high_nm = knees_nm[max(best - 1, 0)], knees_nm[min(best + 1, 20)]
    return float(knees_nm[best])


def _solve(columns: Series, measured_nm: Series, weights: Series) -> tuple[Series, Series]:
    solution = np.linalg.lstsq(columns * weights[:, None], measured_nm * weights, rcond=None)[0].astype(np.float64)
    return solution, measured_nm - columns @ solution
