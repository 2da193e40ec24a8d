"""Search the TCN's settings with Optuna, over Molinaro 2024's Extended Data Table 1, for the least MAE."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import optuna
import pandas as pd
from matplotlib.figure import Figure
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from exo_runtime.errors import CheckError
from exo_training.plotting import GREY
from exo_training.studies import figures
from exo_training.studies.jobs import Job
from exo_training.studies.networks import as_table, network_settings, per_subject, score_fold, subject_folds
from exo_training.studies.source import Source
from exo_training.studies.study import Study, StudyResults

LONGEST_STEPS = 250
_PENALTIES = ("l1_kernel", "l2_kernel", "l2_bias")
_UNPENALISED = {"dropout_type": "spatial", "dropout": 0.15, **dict.fromkeys(_PENALTIES, 0.0)}
_SELECTED = {"channels": 80, "shape": "5x5", "activation": "relu", "norm": "weight", **_UNPENALISED}
_RANDOM_BATCHES = 2  # before the sampler has anything to learn from


def _shapes(blocks: Sequence[int], kernels: Sequence[int]) -> list[str]:
    """Blocks x kernel as one choice, so that no trial is spent on a history that the paper rules out."""
    return [f"{b}x{k}" for b in blocks for k in kernels if 1 + 2 * (k - 1) * (2**b - 1) <= LONGEST_STEPS]


def first_stage(learning_rates: Sequence[float]) -> dict[str, BaseDistribution]:
    return {
        "channels": CategoricalDistribution([8, 16, 24, 32, 48, 56, 64, 72, 80]),
        "shape": CategoricalDistribution(_shapes(range(2, 7), range(2, 11))),
        "activation": CategoricalDistribution(["elu", "gelu", "relu", "swish"]),
        "norm": CategoricalDistribution(["batch", "layer", "weight"]),
        "learning_rate": FloatDistribution(min(learning_rates), max(learning_rates), log=True),
        "dropout_type": CategoricalDistribution(["element", "spatial"]),
        "dropout": FloatDistribution(0, 0.3),
        **{name: FloatDistribution(1e-5, 1e-3, log=True) for name in _PENALTIES},
    }


def second_stage(learning_rates: Sequence[float]) -> list[dict[str, Any]]:
    """The whole grid. Its three rates lie in the range as the paper's lie in 1e-6 to 1e-3."""
    low, high = min(learning_rates), max(learning_rates)
    axes: dict[str, Sequence[Any]] = {
        "channels": (56, 64, 72, 80),
        "shape": _shapes((5, 6), (2, 4, 5)),
        "activation": ("elu", "relu", "swish"),
        "norm": ("batch", "weight"),
        "learning_rate": [float(f"{low * (high / low) ** (math.log10(n) / 3):.3g}") for n in (5, 10, 50)],
    }
    return [{**dict(zip(axes, values, strict=True)), **_UNPENALISED} for values in itertools.product(*axes.values())]


def score_trial(source: Source, settings: Mapping[str, Any], held_out: Sequence[str]) -> dict[str, float]:
    """MAE by subject; empty if training diverges, which is a result like any other."""
    try:
        rows = score_fold(source, settings, held_out, scored_window_steps=LONGEST_STEPS)
    except CheckError:
        return {}
    return {str(name): mae for name, mae in per_subject(as_table(rows), "mae").items()}


def run(study: Study) -> StudyResults:
    rates = study.size.learning_rates
    reference = _try(study, [{**_SELECTED, "learning_rate": second_stage(rates)[2]["learning_rate"]}], "reference")
    table = pd.DataFrame(reference + (_search(study) if study.choices.stage == 1 else _grid(study)))
    if table.mae.isna().all():
        raise CheckError("training diverged with every setting that was tried; give lower --learning-rates")
    table = table.rename_axis("trial").reset_index()
    best = table.to_dict("records")[int(table.mae.argmin())]
    settings = {str(name): value for name, value in best.items() if name not in ("trial", "mae", "mae_sd")}
    options = " ".join(f"--{name.replace('_', '-')} {_short(value)}" for name, value in settings.items())
    improvement = 1 - best["mae"] / table.mae[0]
    sentences = [
        f"Trial {best['trial']} has the least MAE, {best['mae']:.3f} Nm/kg: {improvement:.1%} below the paper's "
        "network, trial 0. Having been picked on these subjects, it will do a little worse on others.",
        f"exoloop train moments DATA --out MODEL --optimiser {study.size.optimiser} {options}",
    ]
    decision = {"trial": best["trial"], "mae": best["mae"], "improvement": improvement, "settings": settings}
    return StudyResults(table, _figure(table), decision, sentences)


def _short(value: object) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _search(study: Study) -> list[dict[str, Any]]:
    """Asked and told in a fixed order, so that a second run proposes the same trials and finds them done."""
    size, space = study.size, first_stage(study.size.learning_rates)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    random_trials = _RANDOM_BATCHES * size.batch_trials
    sampler = optuna.samplers.TPESampler(seed=study.choices.seed, n_startup_trials=random_trials, constant_liar=True)
    search, rows = optuna.create_study(direction="minimize", sampler=sampler), []
    for start in range(0, size.trials, size.batch_trials):
        trials = [search.ask(space) for _ in range(min(size.batch_trials, size.trials - start))]
        rows += _try(study, [trial.params for trial in trials], f"trials from {start + 1} of {size.trials}")
        for trial, row in zip(trials, rows[start:], strict=True):
            search.tell(trial, row["mae"] if math.isfinite(row["mae"]) else math.inf)
    return rows


def _grid(study: Study) -> list[dict[str, Any]]:
    grid = second_stage(study.size.learning_rates)
    order = np.random.default_rng(study.choices.seed).permutation(len(grid))[: study.size.trials]
    return _try(study, [grid[index] for index in order], "grid")


def _try(study: Study, proposals: Sequence[Mapping[str, Any]], stage: str) -> list[dict[str, Any]]:
    folds, rows = subject_folds(study), []
    for proposal in proposals:
        blocks, kernel = map(int, proposal["shape"].split("x"))
        # Three digits, so that the printed command is the trial, and a last bit cannot change a job's key.
        rest = {k: float(_short(v)) if isinstance(v, float) else v for k, v in proposal.items() if k != "shape"}
        rows.append({"blocks": blocks, "kernel": kernel, **rest})
    networks = [vars(network_settings(study, **row)) for row in rows]
    jobs = [Job(score_trial, {"settings": each, "held_out": fold}) for each in networks for fold in folds]
    results = iter(study.runner.run(study.source, jobs, stage))
    for row in rows:
        found = [next(results) for _ in folds]
        errors = pd.Series([mae for fold in found for mae in fold.values()] if all(found) else [], dtype=float)
        row |= {"mae": errors.mean(skipna=False), "mae_sd": errors.std()}
    return rows


def _figure(table: pd.DataFrame) -> Figure:
    figure, (course, *others) = figures.panels(2, 3, 3)
    best = int(table.mae.argmin())
    course.plot(table.trial, table.mae, "o", markersize=4)
    course.step(table.trial, np.fmin.accumulate(table.mae.to_numpy()), where="post", label="best so far")
    course.axhline(table.mae[0], color=GREY, linestyle=":", label="the paper's network")
    course.locator_params(axis="x", integer=True)
    figures.label(course, "Search", "trial", "MAE, Nm/kg")
    for axes, name in zip(others, ("learning_rate", "channels", "blocks", "activation", "norm"), strict=True):
        axes.plot(table[name], table.mae, "o", markersize=4)
        figures.mark(axes, table[name][best], table.mae[best], "")
        axes.margins(0.1)
        figures.label(axes, name.replace("_", " ").capitalize(), "", "MAE, Nm/kg")
    others[0].set_xscale("log")
    others[2].locator_params(axis="x", integer=True)
    return figure
