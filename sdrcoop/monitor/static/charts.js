// Charts, drawn by plotly.js. It reads markup in its labels, so it is given no name: titles and legends are
// ordinary elements of the page.

import { element, setChildren, setText } from "./dom.js";

const COLOURS = ["#2a7fd4", "#e8710a", "#1a9e6e", "#d6458f", "#8a63d2", "#b8930b", "#17a5b8", "#d64541"];
const SYMBOLS = ["circle", "square", "diamond", "cross"];
const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };

const colourOf = (series) => COLOURS[series.colour % COLOURS.length];
const roundOf = (series) => Math.floor(series.colour / COLOURS.length);

function traceOf(series, ink) {
  const color = series.style === "dashed" && !series.label ? ink : colourOf(series);
  const symbol = series.style === "bounds" ? "triangle-down-open" : SYMBOLS[roundOf(series) % SYMBOLS.length];
  const dash = series.style === "dashed" ? "dash" : roundOf(series) % 2 ? "dot" : "solid";
  const trace = {
    x: series.x,
    y: series.y,
    mode: { line: "lines", dashed: "lines", curve: "lines+markers" }[series.style] ?? "markers",
    line: { color, dash, width: series.style === "curve" ? 2.5 : 1.5 },
    marker: { color, symbol, size: { dots: 4, bounds: 10 }[series.style] ?? (series.x.length > 40 ? 3 : 7) },
    hoverinfo: series.style === "dots" ? "skip" : "x+y",
  };
  if (series.high.length) {
    const array = series.high.map((high, k) => high - series.y[k]);
    const arrayminus = series.low.map((low, k) => series.y[k] - low);
    trace.error_y = { array, arrayminus, color, thickness: 1.2, width: 3 };
  }
  return trace;
}

function layoutOf(chart, plot) {
  const style = getComputedStyle(plot);
  const gridcolor = style.getPropertyValue("--rule");
  const axis = (text, range) => ({
    title: { text, standoff: 6 },
    range,
    autorange: !range,
    gridcolor,
    exponentformat: "e", // a raised exponent would need an inline style
    zeroline: false,
    fixedrange: true,
  });
  const layout = {
    width: plot.clientWidth,
    height: plot.clientHeight,
    margin: { l: 58, r: 10, t: 6, b: 44 },
    font: { color: style.color, family: style.fontFamily, size: 13 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    dragmode: false,
    xaxis: axis(chart.x_label, chart.x_range),
    yaxis: axis(chart.y_label, chart.y_range),
  };
  if (chart.log_y) Object.assign(layout.yaxis, { type: "log", dtick: 1, range: chart.y_range.map(Math.log10) });
  if (chart.square) {
    Object.assign(layout.xaxis, { constrain: "domain" });
    Object.assign(layout.yaxis, { constrain: "domain", scaleanchor: "x" });
  }
  return layout;
}

// Drawing is the page's main cost, so a chart waits until it is in view and has changed.
function paint(panel) {
  const plot = panel.querySelector(".plot");
  if (!panel.inView || !plot.clientWidth) return;
  const ink = getComputedStyle(plot).color;
  const wanted = JSON.stringify([panel.chart, plot.clientWidth, plot.clientHeight, ink]);
  if (wanted === panel.painted) return;
  panel.painted = wanted;
  const chart = structuredClone(panel.chart); // plotly.js writes in what it is given
  const traces = chart.series.map((series) => traceOf(series, ink));
  Plotly.react(plot, traces, layoutOf(chart, plot), CONFIG);
}

const sizes = new ResizeObserver((entries) =>
  requestAnimationFrame(() => entries.forEach((entry) => paint(entry.target))),
);
const sight = new IntersectionObserver(
  (entries) => {
    for (const entry of entries) {
      entry.target.inView = entry.isIntersecting;
      paint(entry.target);
    }
  },
  { rootMargin: "300px" },
);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () =>
  document.querySelectorAll(".chart").forEach(paint),
);

function makeChart() {
  const parts = [element("div", "plot"), element("p", "empty"), element("ul", "legend"), element("p", "note")];
  const panel = element("div", "panel chart", element("h2"), ...parts);
  sizes.observe(panel);
  sight.observe(panel);
  return panel;
}

function updateChart(panel, chart) {
  const [title, plot, empty, legend, note] = panel.children;
  panel.dataset.key = chart.key;
  panel.chart = chart;
  setText(title, chart.title);
  setText(empty, chart.empty);
  setText(note, chart.note);
  plot.hidden = !chart.series.length;
  empty.hidden = !plot.hidden;
  const named = new Map(chart.series.filter((series) => series.label).map((series) => [series.label, series]));
  setChildren(legend, [...named.values()], () => element("li"), (item, series) => {
    setText(item, series.label);
    item.style.setProperty("--colour", colourOf(series));
    item.classList.toggle("dotted", roundOf(series) % 2 === 1);
  });
  paint(panel);
}

function discardChart(panel) {
  sizes.unobserve(panel);
  sight.unobserve(panel);
  Plotly.purge(panel.querySelector(".plot"));
}

export function drawCharts(parent, charts) {
  setChildren(parent, charts, makeChart, updateChart, discardChart);
}
