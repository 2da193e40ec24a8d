"""The papers' tests. A subject is the unit of each, and a test that has too few gives NaN."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

ALPHA = 0.05


def paired_p(first: "pd.Series[float]", second: "pd.Series[float]", comparisons: int = 1) -> float:
    """A two-sided paired t-test over the subjects that both have, with Bonferroni's correction."""
    differences = (first - second).dropna()
    if len(differences) < 2:
        return math.nan
    if not differences.std():
        return 0.0 if differences.any() else 1.0
    return min(1.0, comparisons * float(stats.ttest_1samp(differences, 0).pvalue))


def repeated_anova_p(conditions: Sequence["pd.Series[float]"]) -> float:
    """One-way analysis of variance with repeated measures."""
    scores = pd.concat(conditions, axis=1).dropna().to_numpy()
    subjects, levels = scores.shape
    if min(subjects, levels) < 2:
        return math.nan
    within = scores - scores.mean(axis=1, keepdims=True)
    effect = within.mean(axis=0)
    if not (error := np.square(within - effect).sum()):
        return 0.0 if effect.any() else 1.0
    ratio = subjects * np.square(effect).sum() * (subjects - 1) / error
    return float(stats.f.sf(ratio, levels - 1, (levels - 1) * (subjects - 1)))


def trend(x: ArrayLike, y: ArrayLike) -> dict[str, float]:
    """The least-squares line, and the p-value of its slope."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    if len(set(x)) < 2 or len(x) < 3:
        return dict.fromkeys(("slope", "intercept", "p"), math.nan)
    line = stats.linregress(x, y)
    return {"slope": float(line.slope), "intercept": float(line.intercept), "p": float(line.pvalue)}


def first_within(errors: ArrayLike, share: float) -> int:
    """The position of the first error that is within `share` of the least."""
    errors = np.asarray(errors, float)
    return int(np.argmax(errors <= (1 + share) * np.nanmin(errors)))
