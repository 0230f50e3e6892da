"""Results as matplotlib figures. They belong to no window, so making one changes nothing in pyplot."""

import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec

import numpy as np

from spcflow.api.running import Run
from spcflow.core.arrays import Floats
from spcflow.core.extras import require
from spcflow.core.shift import Shift
from spcflow.design.result import Design
from spcflow.runtime.runner import Results

UNITS = {
    "process": "standard deviations of the process",
    "innovation": "standard deviations of the forecast error",
}

Arguments = ParamSpec("Arguments")


def _drawing(draw: Callable[Arguments, Any]) -> Callable[Arguments, Any]:
    """Draws in the style of spcflow's other figures, and has a notebook show the result without pyplot."""

    def drawn(*arguments: Arguments.args, **options: Arguments.kwargs) -> Any:
        require("matplotlib", "plot")
        from spcflow.web.paper.style import styled

        def png() -> bytes:
            with styled():
                figure.savefig(image := io.BytesIO(), format="png", dpi=110)
            return image.getvalue()

        with styled():
            figure = draw(*arguments, **options)
        figure._repr_png_ = png
        return figure

    return drawn


@_drawing
def control_chart(run: Run, steps: Sequence[Results]) -> Any:
    from spcflow.web.paper.run import run_figure

    return run_figure(
        run.table.name,
        run.spec,
        [
            (made, asked.baseline)
            for step in steps
            for asked, made in step.designs
            if isinstance(made, Design)
        ],
        [trace for step in steps for trace in step.traces],
        [event for step in steps for event in step.events],
        [notice for step in steps for notice in step.notices],
    )


@_drawing
def run_lengths(chart: str, shift: Shift, curve: Sequence[Mapping[str, Any]], unit: str) -> Any:
    size = "New variance over the old" if shift.type == "variance" else f"Size of the {shift.type} ({unit})"
    figure = _figure()
    axes = figure.subplots()
    for key, label, style in (("arl", "Mean (ARL)", "o-"), ("median", "Median", ".--")):
        heights = np.array([row.get(key) for row in curve], dtype=float)
        axes.semilogy(
            [row["size"] for row in curve], np.where(heights < 2**62, heights, np.nan), style, label=label
        )
    axes.set_title(f"Run lengths of the {chart} chart")
    axes.set_xlabel(size)
    axes.set_ylabel("Points to a signal")
    axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


@_drawing
def autocorrelations(name: str, diagnosis: Mapping[str, Any]) -> Any:
    figure = _figure()
    panels = figure.subplots(1, 2, sharey=True)
    for axes, key, title in zip(
        panels, ("acf", "residual_acf"), (name, "The model's residuals"), strict=True
    ):
        axes.axhspan(-diagnosis["band"], diagnosis["band"], color="0.88", label="95% if independent")
        axes.bar(np.arange(1, len(diagnosis[key])), diagnosis[key][1:], width=0.4)
        axes.set_title(title)
        axes.set_xlabel("Lag")
        axes.locator_params("x", integer=True)
    panels[0].set_ylabel("Autocorrelation")
    panels[1].legend()
    return figure


@_drawing
def correlations(fields: Sequence[str], correlation: Floats) -> Any:
    figure = _figure(height=6)
    axes = figure.subplots()
    figure.colorbar(axes.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1), label="Correlation", shrink=0.6)
    named = range(0, len(fields), 1 + len(fields) // 40)
    axes.set_xticks(named, fields[:: named.step], rotation=90)
    axes.set_yticks(named, fields[:: named.step])
    return figure


def _figure(height: float = 3) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(7, height), layout="constrained")
