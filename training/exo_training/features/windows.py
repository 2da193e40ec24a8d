"""The 15 features of Camargo 2022's Table 1. They are computed in float64, and rounded to float32 once."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts.network import Floats

WINDOW_MS = 250
STRIDE_MS = 10
AR_ORDER = 6
SILENCE = 1e-30  # added to a window's energy, so that one of zeros has coefficients of zero
AR_FEATURES = tuple(f"ar{order}" for order in range(1, AR_ORDER + 1))

Doubles = NDArray[np.float64]


def _changes(flags: NDArray[np.bool_]) -> Doubles:
    return np.asarray(np.count_nonzero(np.diff(flags), axis=-1), np.float64)


_PLAIN: dict[str, Callable[[Doubles], Doubles]] = {
    "slope_sign_changes": lambda x: _changes(np.diff(x) > 0),
    "zero_crossings": lambda x: _changes(x > 0),
    "mean": lambda x: x.mean(axis=-1),
    "rms": lambda x: np.sqrt(np.square(x).mean(axis=-1)),
    "min": lambda x: x.min(axis=-1),
    "max": lambda x: x.max(axis=-1),
    "waveform_length": lambda x: np.abs(np.diff(x)).sum(axis=-1),
    "mean_absolute": lambda x: np.abs(x).mean(axis=-1),
    "std": lambda x: x.std(axis=-1, ddof=1),
}
FEATURES = (*AR_FEATURES, *_PLAIN)


def window_steps(rate_hz: float) -> int:
    return round(WINDOW_MS * rate_hz / 1000)


def autoregression(x: Doubles) -> list[Doubles]:
    """a1 to a6 of x[n] + a1 x[n-1] + ... = noise, by Levinson and Durbin from the biased autocorrelation."""
    lags = [np.einsum("...t,...t", x[..., lag:], x[..., : x.shape[-1] - lag]) for lag in range(AR_ORDER + 1)]
    error = lags[0] + SILENCE
    found: list[Doubles] = []
    for order in range(1, AR_ORDER + 1):
        reflection = -sum((a * lags[order - lag] for lag, a in enumerate(found, 1)), lags[order]) / error
        found = [*(a + reflection * b for a, b in zip(found, reversed(found), strict=True)), reflection]
        error = error * (1 - reflection * reflection)
    return found


def window_features(windows: Floats, names: Sequence[str] = FEATURES) -> Floats:
    """[..., time], oldest sample first, to [..., features]."""
    x = windows.astype(np.float64)
    fitted = dict(zip(AR_FEATURES, autoregression(x), strict=True)) if set(names) & set(AR_FEATURES) else {}
    return np.stack([fitted[name] if name in fitted else _PLAIN[name](x) for name in names], axis=-1, dtype=np.float32)


def features_at(
    inputs: Floats, rows: NDArray[np.intp], steps: int, wanted: Sequence[tuple[int, str]], chunk: int = 1024
) -> Floats:
    """[rows, wanted] for the windows of one leg's [time, inputs] that end at `rows`; wanted is (input, feature)."""
    values = np.empty((len(rows), len(wanted)), np.float32)
    for source in dict.fromkeys(source for source, _ in wanted) if len(rows) else ():
        columns = [column for column, (each, _) in enumerate(wanted) if each == source]
        names = [wanted[column][1] for column in columns]
        windows = np.lib.stride_tricks.sliding_window_view(np.ascontiguousarray(inputs[:, source]), steps)
        for start in range(0, len(rows), chunk):
            values[start : start + chunk, columns] = window_features(
                windows[rows[start : start + chunk] - steps + 1], names
            )
    return values
