// Draws a view, whose records are described in sdrcoop/monitor/view.py.

import { drawCharts } from "./charts.js";
import { element, setChildren, setSparkline, setText, sparkline } from "./dom.js";
import { drawMatrix } from "./matrix.js";

const byId = (id) => document.getElementById(id);

function makeFigure() {
  const parts = [element("h2"), element("p", "value"), element("progress"), element("p", "note")];
  return element("div", "panel figure", ...parts);
}

function updateFigure(panel, figure) {
  const [label, value, progress, detail] = panel.children;
  panel.dataset.key = figure.key;
  panel.dataset.level = figure.level ?? "";
  setText(label, figure.label);
  setText(value, figure.value);
  setText(detail, figure.detail);
  value.style.setProperty("--length", figure.value.length);
  progress.hidden = figure.progress === null;
  progress.value = figure.progress ?? 0;
}

function makeCard() {
  const head = element("div", "head", element("h2"), element("span", "chip"));
  return element("div", "panel card", head, sparkline(), element("dl"), element("p", "note"));
}

function updateCard(panel, node) {
  const [head, spectrum, facts, problem] = panel.children;
  panel.dataset.level = node.level;
  setText(head.firstChild, node.name);
  setText(head.lastChild, node.state);
  setText(problem, node.problem);
  setSparkline(spectrum, node.spectrum);
  spectrum.classList.toggle("blank", !node.spectrum.length);
  setChildren(facts, node.facts, () => element("div", "", element("dt"), element("dd")), (row, fact) => {
    setText(row.firstChild, fact[0]);
    setText(row.lastChild, fact[1]);
  });
}

function makeTable() {
  const table = element("table", "", element("thead", "", element("tr")), element("tbody"));
  return element("div", "panel table", element("h2"), element("div", "scroll", table), element("p", "note"));
}

function updateTable(panel, table) {
  panel.dataset.key = table.key;
  setText(panel.firstChild, table.title);
  setText(panel.lastChild, table.rows.length ? table.note : "None so far.");
  panel.querySelector("table").hidden = !table.rows.length;
  panel.querySelector("table").classList.toggle("wide", table.columns.length > 3);
  setChildren(panel.querySelector("thead tr"), table.columns, () => element("th"), setText);
  setChildren(panel.querySelector("tbody"), table.rows, () => element("tr"), (row, cells) =>
    setChildren(row, cells, () => element("td"), (cell, text, column) => {
      setText(cell, text);
      cell.dataset.heading = table.columns[column];
    }),
  );
}

function drawSelectors(parent, selectors, choose) {
  const make = () => {
    const select = element("select");
    select.addEventListener("change", () => choose({ [select.name]: select.value }));
    return element("label", "", element("span"), select);
  };
  setChildren(parent, selectors, make, (label, selector) => {
    const select = label.lastChild;
    setText(label.firstChild, selector.label);
    select.name = selector.key;
    setChildren(select, selector.options, () => element("option"), (option, name) => {
      setText(option, name);
      if (option.value !== name) option.value = name;
    });
    // Setting it at every beat would undo a choice that is being made.
    if (select.told !== selector.value || document.activeElement !== select) select.value = selector.value;
    select.told = selector.value;
  });
}

export function draw(view, choose) {
  setText(byId("title"), view.title);
  setText(byId("setting"), view.setting);
  setText(byId("radios"), view.radios_text);
  byId("radios").dataset.kind = view.radios;
  byId("radios").hidden = false;
  document.body.classList.toggle("stale", view.stale);
  setChildren(byId("figures"), view.figures, makeFigure, updateFigure);
  setText(byId("headline"), view.headline);
  setChildren(byId("notes"), view.notes, () => element("li"), setText);
  setChildren(byId("cards"), view.nodes, makeCard, updateCard);
  byId("links").hidden = !view.matrix;
  if (view.matrix) {
    drawMatrix(byId("matrix"), view.matrix, choose);
    setText(byId("matrix-note"), view.matrix.note);
  }
  for (const section of document.querySelectorAll("section")) {
    const [charts, tables, selectors] = ["charts", "tables", "selectors"].map((kind) => byId(`${kind}-${section.id}`));
    if (tables) setChildren(tables, view.tables[section.id] ?? [], makeTable, updateTable);
    if (selectors) drawSelectors(selectors, view.selectors[section.id] ?? [], choose);
    if (charts) drawCharts(charts, view.charts[section.id] ?? []);
    section.hidden = !section.querySelector(".panel:not([hidden])");
  }
}
