"""How much history a causal network needs (Molinaro 2023, Fig. 3)."""

import pandas as pd
from matplotlib.figure import Figure

from exo_runtime.errors import InputError
from exo_training.plotting import GREY
from exo_training.studies import figures
from exo_training.studies.networks import cross_validate, fold_job, network_settings, per_subject, summary
from exo_training.studies.statistics import first_within, paired_p
from exo_training.studies.study import Study, StudyResults

LONGEST_MS = 3000
SUFFICIENT = 0.03


def run(study: Study) -> StudyResults:
    shapes = sorted(
        (history_ms, blocks, kernel)
        for kernel in set(study.size.kernels)
        for blocks in set(study.size.depths)
        if (history_ms := 2 * (kernel - 1) * (2**blocks - 1) * 1000 / study.source.rate_hz) <= LONGEST_MS
    )
    if not shapes:
        raise InputError(
            f"every network that this study would try sees over {LONGEST_MS} ms of history, which is the limit; give "
            "smaller --kernels or --depths"
        )
    causal = dict.fromkeys(study.source.joints, 0)
    networks = [network_settings(study, blocks=b, kernel=k, label_delay_ms=causal) for _, b, k in shapes]
    results = cross_validate(
        study, [fold_job(each, scored_window_steps=networks[-1].window_steps) for each in networks]
    )
    table = pd.DataFrame(shapes, columns=["history_ms", "blocks", "kernel"]).join(pd.DataFrame(map(summary, results)))
    best, shortest = int(table.rmse.argmin()), first_within(table.rmse, SUFFICIENT)
    p = paired_p(per_subject(results[best], "rmse"), per_subject(results[shortest], "rmse"))
    records = table.to_dict("records")
    sentences = [
        f"{title}: {row['history_ms']:g} ms (--blocks {row['blocks']} --kernel {row['kernel']}), "
        f"RMSE {row['rmse']:.3f} Nm/kg, R2 {row['r2']:.3f}"
        for title, row in (("Best", records[best]), (f"Shortest within {SUFFICIENT:.0%} of it", records[shortest]))
    ]
    decision = {"best": records[best], "shortest": records[shortest], "difference_p": p}
    return StudyResults(table, _figure(table, best, shortest), decision, sentences)


def _figure(table: pd.DataFrame, best: int, shortest: int) -> Figure:
    figure, axes = figures.panels(1, 2, 4)
    for each, metric, name in zip(axes, ("rmse", "r2"), ("RMSE, Nm/kg", "R²"), strict=True):
        for kernel, rows in table.groupby("kernel"):
            spread, title = rows[f"{metric}_sd"], f"kernel {kernel}"
            each.errorbar(rows.history_ms, rows[metric], spread, fmt="o-", markersize=4, elinewidth=0.5, label=title)
        figures.mark(each, table.history_ms[best], table[metric][best], "best", "black")
        figures.mark(each, table.history_ms[shortest], table[metric][shortest], f"shortest within {SUFFICIENT:.0%}")
        each.set_xscale("log")
        each.xaxis.set_major_formatter("{x:g}")
        figures.label(each, "Mean of the joints; SD over subjects", "history, ms", name)
    axes[0].axhline((1 + SUFFICIENT) * table.rmse[best], color=GREY, linestyle=":")
    return figure
