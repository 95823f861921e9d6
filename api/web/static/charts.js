// Draws each <canvas data-chart>, with Chart.js, in the colours of the theme.

import { make } from "./dom.js";

const compact = new Intl.NumberFormat([], { notation: "compact" });
let library;
let charts = [];

export async function drawCharts(root) {
  for (const chart of charts.filter(({ canvas }) => !canvas.isConnected)) chart.destroy();
  charts = charts.filter(({ canvas }) => canvas);
  const canvases = root.querySelectorAll("canvas[data-chart]");
  if (!canvases.length) return;
  await (library ??= import("./chart.js"));
  for (const canvas of canvases) if (canvas.isConnected && !Chart.getChart(canvas)) charts.push(draw(canvas));
}

// A canvas knows nothing of light-dark(), so the page resolves the colour.
function colour(name) {
  const probe = document.body.appendChild(make("span"));
  probe.style.color = `var(--${name})`;
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}

function draw(canvas) {
  const { kind, series } = JSON.parse(canvas.dataset.chart);
  const bars = kind === "bar";
  const font = { family: getComputedStyle(canvas).fontFamily, size: 11 };
  const ticks = { color: colour("muted"), font, maxRotation: 0, maxTicksLimit: 7 };
  const axis = { stacked: bars, border: { display: false } };
  const datasets = series.map(({ label, tone, points }) => ({
    label,
    data: points.map(([x, y]) => ({ x, y })),
    backgroundColor: bars ? colour(tone) : colour(tone).replace(")", ", 0.6)"),
    borderWidth: 0,
    maxBarThickness: 28,
  }));
  const time = bars ? { minUnit: "day", tooltipFormat: "PP" } : { minUnit: "minute" };
  const values = bars ? { precision: 0, callback: (value) => compact.format(value) } : {};
  return new Chart(canvas, {
    type: kind,
    data: { datasets },
    options: {
      animation: false,
      maintainAspectRatio: false,
      interaction: bars ? { mode: "index", intersect: false } : {},
      scales: {
        x: { ...axis, type: "time", time, ticks, grid: { display: false } },
        y: { ...axis, min: 0, suggestedMax: 1, ticks: { ...ticks, ...values }, grid: { color: colour("line") } },
      },
      plugins: {
        legend: { position: "bottom", labels: { color: colour("muted"), font, boxWidth: 10, boxHeight: 10 } },
      },
    },
  });
}

function repaint() {
  for (const chart of charts.splice(0)) chart.destroy();
  drawCharts(document);
}

addEventListener("themechange", repaint);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", repaint);
