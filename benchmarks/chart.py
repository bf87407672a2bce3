"""Draw what ``speed.py --json`` wrote: how many times as long each rival takes."""

import argparse
import json
from pathlib import Path

import matplotlib.figure

RIVALS = {
    "fastest PyTorch peer": ["ptwt", "pytorch_wavelets", "torchwavelets"],
    "PyWavelets": ["PyWavelets"],
    "ndwt, the faster of two": ["ndwt dwt", "ndwt lwt"],
    "Tensor.clone": ["clone"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("json", type=Path)
    parser.add_argument("picture", type=Path)
    options = parser.parse_args()
    results = json.loads(options.json.read_text())
    figure = matplotlib.figure.Figure(figsize=(3 + 2.4 * len(results), 4.4), layout="constrained")
    panels = figure.subplots(1, len(results), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (measure, table) in zip(panels, results.items(), strict=True):
        for i, (title, names) in enumerate(RIVALS.items()):
            ratios = {
                work: min(times[name] for name in names if name in times) / times["torchwave"]
                for work, times in table.items()
                if names[0] in times
            }
            axes.scatter(
                list(ratios.values()), list(ratios), color=f"C{i}", marker="osD^"[i], label=title
            )
        axes.axvline(1, color="black", linewidth=1)
        axes.set(title=measure, xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    panels[0].invert_yaxis()
    figure.supxlabel("time, over torchwave's; left of the line torchwave loses", fontsize=10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(options.picture, dpi=90)


if __name__ == "__main__":
    main()
