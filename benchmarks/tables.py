"""Run a benchmark's parts, and put each table and plot into the manual."""

import re
import sys
import time
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGE = DOCS / "reference/benchmarks.md"


def timed(call, *arguments):
    """Its value, and the seconds that it took."""
    start = time.perf_counter()
    return call(*arguments), time.perf_counter() - start


def publish(name, header, rows):
    """Print a table, and replace the one between the page's markers of that name."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)]
    table = "\n".join(lines)
    print(f"\n{name}\n{table}\n", flush=True)
    if PAGE.exists():
        marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        page = marked.sub(lambda found: f"{found[1]}{table}\n{found[2]}", PAGE.read_text("utf-8"))
        PAGE.write_text(page, "utf-8")


def plot(name, curves, **labels):
    """Save log-log curves, given as {label: (x, y)}. A label with "published" in it gets a dashed line."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.add_subplot()
    for label, (x, y) in curves.items():
        axes.loglog(x, y, "o--" if "published" in label else "o-", label=label, markersize=4)
    ticks = sorted({value for x, _ in curves.values() for value in x})
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.set(**labels)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    figure.savefig(DOCS / "images" / f"{name}.png", dpi=110)


def main(*parts):
    """Run the parts named on the command line, or all."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"There is no part {', '.join(unknown)}. Choose from {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
