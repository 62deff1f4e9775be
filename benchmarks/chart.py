"""Draw the first table of docs/benchmarks.md, which holds the figures."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

DOCS = Path(__file__).parents[1] / "docs"
SERIES = {
    "sknet": "#1f6fb4",
    "fastest other library": "#999999",
    "scikit-learn": "#f28e2b",
}

table = re.search(r"(?m)(^\|.*\n)+", (DOCS / "benchmarks.md").read_text("utf-8"))[0]
rows = [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]
places = np.arange(len(rows))
figure, ax = plt.subplots(figsize=(8, 3.6), layout="constrained")
for i, (label, color) in enumerate(SERIES.items()):
    seconds = [float(re.match(r"[\d.]+", row[2 + i])[0]) for row in rows]
    bars = ax.bar(places + (i - 1) * 0.28, seconds, 0.27, color=color, label=label)
    ax.bar_label(bars, fmt="%g", fontsize=7)
ax.set_xticks(places, [row[0] for row in rows])
ax.set(yscale="log", ylabel="Seconds, log scale")
ax.set_title("Fit, then 10 exact neighbours of every row, on one thread")
ax.spines[["top", "right"]].set_visible(False)
figure.legend(loc="outside lower center", ncols=3, frameon=False)
(DOCS / "images").mkdir(exist_ok=True)
figure.savefig(DOCS / "images" / "speed.png", dpi=110)
