"""Draws CPU per request as an SVG: a panel for each workload, a bar for each proxy."""

from xml.sax.saxutils import escape

from .results import Results, figure

COLUMNS = 2
PANEL_WIDTH = 440
LABEL_WIDTH = 100
BAR_WIDTH = 210
ROW_HEIGHT = 22
MARGIN = 24
TOP = 76
INK, MUTED, OURS, OTHERS = "#1f2328", "#59636e", "#1f6feb", "#afb8c1"


def text(x: float, y: float, words: str, size: int = 13, fill: str = INK, extra: str = "") -> str:
    return f'<text x="{x}" y="{y}" font-size="{size}" fill="{fill}" {extra}>{escape(words)}</text>'


def panel(results: Results, workload: str, left: int, top: int) -> list[str]:
    costs = {name: results.median(workload, name, "cpu_us") for name in results.proxies(workload)}
    shapes = [text(left, top, results.titles[workload], 14, extra='font-weight="bold"')]
    start = left + LABEL_WIDTH
    for row, (name, cost) in enumerate(costs.items()):
        y = top + 10 + row * ROW_HEIGHT
        width = round(BAR_WIDTH * cost / max(costs.values()), 1)
        fill = OURS if name.startswith("slotwise") else OTHERS
        share = results.share(workload, name, "cpu_us")
        label = f"{figure(cost)} µs" + (f" ({share:.2f})" if share else "")
        shapes += [
            text(start - 8, y + 13, name, extra='text-anchor="end"'),
            f'<rect x="{start}" y="{y}" width="{width}" height="16" fill="{fill}"/>',
            text(start + width + 6, y + 13, label, fill=MUTED),
        ]
    return shapes


def draw(results: Results) -> str:
    workloads = list(results.samples)
    panel_height = 44 + ROW_HEIGHT * max(len(results.proxies(name)) for name in workloads)
    width = 2 * MARGIN + COLUMNS * PANEL_WIDTH
    height = TOP + panel_height * -(-len(workloads) // COLUMNS)
    shapes = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" role="img">',
        "<title>CPU time per request, by proxy and workload</title>",
        f'<rect width="{width}" height="{height}" fill="#ffffff"/>',
        text(MARGIN, 32, "The proxy's CPU time per request: less is better", 17,
             extra='font-weight="bold"'),
        text(MARGIN, 52, f"Median of {results.rounds} rounds; in brackets, the share of "
             f"{results.baseline}. Each panel has its own scale.", fill=MUTED),
    ]
    for index, workload in enumerate(workloads):
        row, column = divmod(index, COLUMNS)
        shapes += panel(results, workload, MARGIN + column * PANEL_WIDTH,
                        TOP + 14 + row * panel_height)
    return "\n".join([*shapes, "</svg>", ""])
