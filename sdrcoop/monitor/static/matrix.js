// The matrix of links: a button for each, coloured by its SNR, with its recent history behind the number.

import { element, setChildren, setSparkline, setText, sparkline } from "./dom.js";

// Viridis at even steps, from WEAK_DB to STRONG_DB. The scale is fixed, so a colour always means one SNR.
const SHADES = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const WEAK_DB = -10;
const STRONG_DB = 50;
const LEAST_SPAN_DB = 6;
const MANY_NODES = 8;

function shade(button, snrDb) {
  if (snrDb === null) {
    button.style.background = button.style.color = "";
    return;
  }
  const place = Math.min(Math.max((snrDb - WEAK_DB) / (STRONG_DB - WEAK_DB), 0), 0.999) * (SHADES.length - 1);
  const [low, high] = SHADES.slice(Math.floor(place));
  button.style.background = `rgb(${low.map((part, k) => Math.round(part + (high[k] - part) * (place % 1)))})`;
  button.style.color = place < 1.8 ? "#fff" : "#000";
}

function heightsOf(history) {
  const heard = history.filter((db) => db !== null);
  const [low, high] = [Math.min(...heard), Math.max(...heard)];
  const span = Math.max(high - low, LEAST_SPAN_DB);
  return history.map((db) => (db === null ? null : 0.5 + (db - (low + high) / 2) / span));
}

function updateLink(button, matrix, tx, rx) {
  const cell = matrix.cells[tx][rx];
  const [from, to] = [matrix.names[tx], matrix.names[rx]];
  const snrDb = cell?.snr_db ?? null;
  const digits = matrix.names.length > MANY_NODES ? 0 : 1;
  const number = snrDb === null ? "" : (Number(snrDb.toFixed(digits)) + 0).toFixed(digits);
  setText(button.firstChild, number || (cell ? "×" : ""));
  button.dataset.tx = from;
  button.dataset.rx = to;
  button.disabled = tx === rx;
  button.title = `${from} → ${to}: ${snrDb !== null ? `${snrDb} dB` : cell ? "not heard" : "not measured"}`;
  button.ariaLabel = button.title;
  button.ariaPressed = from === matrix.chosen?.[0] && to === matrix.chosen?.[1];
  button.classList.toggle("hop", Boolean(cell?.on_route));
  shade(button, snrDb);
  setSparkline(button.lastChild, cell ? heightsOf(cell.history) : []);
}

function updateName(label, name) {
  setText(label, name);
  label.title = name;
}

export function drawMatrix(parent, matrix, choose) {
  if (!parent.children.length) {
    parent.append(element("div", "receivers"), element("div", "senders"), element("div", "cells"));
  }
  const [receivers, senders, cells] = parent.children;
  const count = matrix.names.length;
  parent.style.setProperty("--count", count);
  parent.classList.toggle("many", count > MANY_NODES);
  parent.classList.toggle("upright", count > MANY_NODES && matrix.names.some((name) => name.length > 2));
  setChildren(receivers, matrix.names, () => element("span"), updateName);
  setChildren(senders, matrix.names, () => element("span"), updateName);
  const makeLink = () => {
    const button = element("button", "", element("span"), sparkline());
    button.addEventListener("click", () => choose({ ...button.dataset }));
    return button;
  };
  setChildren(cells, matrix.cells.flat(), makeLink, (button, _, k) =>
    updateLink(button, matrix, Math.floor(k / count), k % count),
  );
}
