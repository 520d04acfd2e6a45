"""Draw the V1 paper's figures 1, 2, 4 and 5, and print the measures of its claims."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.cortex import paper
from saccade_server.vision.cortex.gabor import GaborField


def figure_1() -> Figure:
    figure = Figure((8, 3.4), layout="constrained")
    field = GaborField(phase=0.0).static(paper.X, paper.Y)
    flat, solid = figure.add_subplot(121), figure.add_subplot(122, projection="3d")
    flat.imshow(field, cmap="gray", vmin=-1, vmax=1, extent=(-2.5, 2.5, -2.5, 2.5))
    flat.set(xlabel="x (deg)", ylabel="y (deg)", title="Static field, equation 4")
    solid.plot_surface(paper.X, paper.Y, field, cmap="RdBu_r", vmin=-1, vmax=1)
    solid.set(xlabel="x (deg)", ylabel="y (deg)")
    return figure


def figure_2() -> Figure:
    figure, field = Figure((10, 3.6), layout="constrained"), GaborField()
    panels = figure.subplots(2, 5, sharex=True, sharey="row", height_ratios=(2, 1))
    for (above, below), ms in zip(panels.T, range(20, 181, 40), strict=True):
        levels = [-0.8, -0.6, -0.4, -0.2, -0.08, 0.08, 0.2, 0.4, 0.6, 0.8]
        above.contour(
            paper.X,
            paper.Y,
            field.inseparable(paper.X, paper.Y, ms / 1000),
            levels,
            colors="k",
            linewidths=0.8,
        )
        above.set_title(f"{ms} ms, {paper.evenness(field, ms / 1000):.0%} even")
        below.plot(*paper.profile(field, ms / 1000), "k")
        below.axvline(0, color="0.8", zorder=0)
        below.set_xlabel("x (deg)")
    panels[0, 0].set_ylabel("y (deg)")
    panels[1, 0].set_ylabel("mean along y")
    return figure


def figure_4() -> Figure:
    figure = Figure((7.5, 6), layout="constrained")
    for row, name in zip(figure.subplots(3, 4), paper.STIMULI, strict=True):
        codes = paper.codes(name)
        for panel, ms in zip(row, (10, 25, 40, 60), strict=True):
            eighths = np.rint(4 + 4 * codes[ms] / np.abs(codes[ms]).max()).clip(0, 7)
            panel.imshow(eighths, cmap="gray", vmin=0, vmax=7)
            panel.set(xticks=[], yticks=[], title=f"{ms} ms  {paper.bands(codes[ms])}")
        row[0].set_ylabel(name)
    return figure


def figure_5() -> Figure:
    figure = Figure((9, 5.5), layout="constrained")
    panels = figure.subplots(3, 3, sharex=True, sharey=True)
    for row, window_ms in zip(panels, paper.WINDOWS_MS, strict=True):
        for panel, name in zip(row, paper.STIMULI, strict=True):
            potentials, spikes = paper.complex_cell(paper.codes(name), window_ms)
            panel.axhline(0, color="0.8")
            panel.plot(potentials, "k")
            panel.vlines(np.flatnonzero(spikes), 1.05, 1.3, "tab:red")
            panel.set_title(f"{name}, {window_ms} ms; switches: {paper.switches(spikes)}")
        row[0].set_ylabel("potential")
    for panel in panels[-1]:
        panel.set_xlabel("t (ms)")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/img"))
    folder = parser.parse_args().out
    folder.mkdir(parents=True, exist_ok=True)
    for number, draw in ((1, figure_1), (2, figure_2), (4, figure_4), (5, figure_5)):
        draw().savefig(folder / f"v1-figure-{number}.png", dpi=80, metadata={"Software": None})
    for name in paper.STIMULI:
        runs = [paper.codes(name, seed) for seed in range(20)]
        means = [
            np.mean([paper.switches(paper.complex_cell(run, ms)[1]) for run in runs])
            for ms in paper.WINDOWS_MS
        ]
        print(f"{name}: mean switches with windows of {paper.WINDOWS_MS} ms:", *np.round(means, 1))


if __name__ == "__main__":
    main()
