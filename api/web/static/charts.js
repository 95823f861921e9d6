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
  const { kind, days, series } = JSON.parse(canvas.dataset.chart);
  const bars = kind === "bar";
  const font = { family: getComputedStyle(canvas).fontFamily, size: 11 };
  const ticks = { color: colour("muted"), font, maxRotation: 0, maxTicksLimit: 7 };
  const axis = { stacked: bars, border: { display: false } };
  const datasets = series.map(({ label, tone, points }) => ({
    label,
    data: points,
    backgroundColor: bars ? colour(tone) : colour(tone).replace(")", ", 0.6)"),
    borderWidth: 0,
    maxBarThickness: 28,
    pointHitRadius: 4,
    clip: false,
  }));
  const x = { ...axis, ticks, grid: { display: false } };
  const y = { ...axis, min: 0, suggestedMax: 1, ticks, grid: { color: colour("line") } };
  const legend = {
    display: series.length > 1,
    position: "bottom",
    labels: { color: colour("muted"), font, boxWidth: 10, boxHeight: 10 },
  };
  const options = { animation: false, maintainAspectRatio: false, scales: { x, y }, plugins: { legend } };
  if (bars) {
    options.interaction = { mode: "index", intersect: false };
    y.ticks = { ...ticks, precision: 0, callback: (value) => compact.format(value) };
  } else {
    Object.assign(x, { min: 0, max: days.length, ticks: { ...ticks, precision: 0, callback: (place) => days[place] } });
    const label = ({ raw }) => `D′ ${raw.y} on ${days[Math.floor(raw.x)] ?? days.at(-1)}. Click for why.`;
    options.interaction = { mode: "nearest" };
    options.plugins.tooltip = { filter: (item, index) => index === 0, callbacks: { label, title: () => "" } };
    options.onClick = (event, [hit]) => {
      const detail = hit && series[hit.datasetIndex].points[hit.index].cycle;
      if (detail) dispatchEvent(new CustomEvent("why", { detail }));
    };
  }
  return new Chart(canvas, { type: kind, data: { labels: bars ? days : [], datasets }, options });
}

function repaint() {
  for (const chart of charts.splice(0)) chart.destroy();
  drawCharts(document);
}

addEventListener("themechange", repaint);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", repaint);
