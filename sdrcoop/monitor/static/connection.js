// The page's connection to sdrcoop. Only a press of the Transmit button ever asks to transmit.

import { setChildren, element, setText } from "./dom.js";
import { draw } from "./page.js";

const STALL_MS = 5000;
const RETRY_MS = 1000;
const OFFLINE = {
  state: "offline",
  text: "Not connected",
  alerts: ["There is no connection to sdrcoop, so what is shown is old. This page is trying again."],
};
const NO_TOKEN = "This page can only watch. To transmit, open the whole address that sdrcoop printed.";

const byId = (id) => document.getElementById(id);
let socket = null;
let watchdog = 0;
let undrawn = null;

function send(command) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(command));
}

function showStatus(status, control) {
  document.body.dataset.state = status.state;
  setText(byId("state"), status.text);
  document.title = `${status.text}: ${byId("title").textContent}`;
  const transmitting = status.state === "transmitting";
  byId("transmit").hidden = control !== "allowed" || transmitting;
  byId("stop").hidden = !transmitting;
  const alerts = control === "denied" ? [...status.alerts, NO_TOKEN] : status.alerts;
  setChildren(byId("alerts"), alerts, () => element("p"), setText);
}

function drawLatest() {
  if (undrawn && !document.hidden) {
    const view = undrawn;
    undrawn = null;
    draw(view, (choices) => send({ do: "choose", choices }));
  }
}

function disconnect() {
  clearTimeout(watchdog);
  if (socket) {
    socket.onmessage = socket.onclose = null;
    socket.close();
    socket = null;
  }
  showStatus(OFFLINE, "none");
}

function retry() {
  disconnect();
  watchdog = setTimeout(connect, RETRY_MS);
}

function expectBeat() {
  clearTimeout(watchdog);
  watchdog = setTimeout(retry, STALL_MS);
}

function connect() {
  socket = new WebSocket(`ws://${location.host}/live${location.search}`);
  socket.onclose = retry;
  // Answers go out from here and not from a timer, which a browser slows down in a background tab.
  socket.onmessage = (event) => {
    const beat = JSON.parse(event.data);
    undrawn = beat.view ?? undrawn;
    drawLatest();
    showStatus(beat.status, beat.control);
    send({ do: "answer" });
    expectBeat();
  };
  expectBeat();
}

byId("transmit").addEventListener("click", () => send({ do: "transmit" }));
byId("stop").addEventListener("click", () => send({ do: "stop" }));
document.addEventListener("visibilitychange", drawLatest);
addEventListener("pagehide", disconnect);
addEventListener("pageshow", (event) => event.persisted && connect());
connect();
