// Names are the users' text: they reach the page through textContent, never as markup.

import { SPAN, amount, drawPlot, duration, linearAxis, logAxis, shareAxis } from "./plot.js";

const FIGURES_INTERVAL = 500; // milliseconds
const PICTURE_INTERVAL = 66;
const PATIENCE = 15000;
const COLUMNS = ["client", "policy", "state", "CPU", "size", "γ", "time", "latency", "kept"];
const COLOURS = [
  "#56b4e9", "#f0a030", "#3ecf8e", "#e58fc0", "#f0e442", "#a78bfa", "#ff7b72", "#5eead4",
];
const PLOTS = [
  { title: "Events/s (dashed: source)", key: "rate", makeAxis: linearAxis, format: amount },
  { title: "γ, the share not thinned", key: "gamma", makeAxis: shareAxis, format: String },
  { title: "Package size", key: "size", makeAxis: logAxis, format: amount },
  { title: "Processing time", key: "processing_time", makeAxis: logAxis, format: duration },
  { title: "Latency", key: "latency", makeAxis: logAxis, format: duration },
];

const find = (selector) => document.querySelector(selector);
const add = (parent, tag, properties) =>
  parent.appendChild(Object.assign(document.createElement(tag), properties));

const source = { colour: "#e6eaf0", dashed: true, points: [] };
const clients = new Map(); // by key; one that has left stays until its line has rolled away

function addClient({ key, is_viewer }) {
  const uses = (colour) => [...clients.values()].filter((other) => other.colour === colour).length;
  const colour = is_viewer ? "#9aa4b2" : COLOURS.reduce((a, b) => (uses(b) < uses(a) ? b : a));
  const body = add(find("table"), "tbody");
  const row = add(body, "tr");
  const plotted = add(add(row, "td"), "input", {
    type: "checkbox",
    checked: !is_viewer,
    title: "Plot this client",
  });
  plotted.style.accentColor = colour;
  const cells = COLUMNS.map((name) => add(row, "td", { className: name }));
  const below = add(body, "tr");
  add(below, "td").style.padding = 0;
  const remark = add(below, "td", { className: "remark", colSpan: COLUMNS.length });
  clients.set(key, { colour, points: [], body, plotted, cells, remark });
}

function showClient(figures, now) {
  if (!clients.has(figures.key)) addClient(figures);
  const client = clients.get(figures.key);
  client.points.push({ time: now, values: figures.values });
  client.body.className = figures.health;
  client.body.hidden = false;
  client.remark.textContent = figures.remark;
  COLUMNS.forEach((name, index) => {
    client.cells[index].textContent = client.cells[index].title = figures.cells[name];
  });
}

function showFigures(figures) {
  const now = performance.now() / 1000;
  find("#source").textContent = figures.source;
  find("#source").className = figures.well ? "" : "bad";
  find("#picture-note").textContent = figures.refusal;
  find("#no-clients").hidden = figures.clients.length > 0 || !figures.well;
  if ("rate" in figures) source.points.push({ time: now, values: { rate: figures.rate } });
  for (const client of clients.values()) client.body.hidden = true;
  for (const client of figures.clients) showClient(client, now);

  for (const line of [source, ...clients.values()]) {
    line.points = line.points.filter((point) => now - point.time <= SPAN);
  }
  for (const [key, client] of clients) {
    if (client.points.length === 0) {
      client.body.remove();
      clients.delete(key);
    }
  }
  const lines = [...clients.values()].filter((client) => client.plotted.checked);
  for (const plot of PLOTS) drawPlot(plot.canvas, plot, [...lines, source], now);
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE) });
  if (!response.ok) throw new Error(response.statusText);
  return response;
}

async function updateFigures() {
  const silence = { source: "asapd view does not answer", well: false, clients: [] };
  showFigures(await get("figures").then((response) => response.json()).catch(() => silence));
}

async function updatePicture() {
  if (document.hidden) return;
  const canvas = find("#picture");
  try {
    const picture = await createImageBitmap(await (await get("picture")).blob());
    canvas.width = picture.width;
    canvas.height = picture.height;
    canvas.getContext("2d").drawImage(picture, 0, 0);
    picture.close();
    canvas.className = "";
  } catch {
    canvas.className = "stale"; // the line at the top says why
  }
}

// One request at a time, so a slow link shows fewer pictures and never older ones.
async function repeat(update, interval) {
  for (;;) await Promise.all([update(), new Promise((done) => setTimeout(done, interval))]);
}

const heading = add(find("thead"), "tr");
for (const name of ["", ...COLUMNS]) add(heading, "th", { textContent: name });
for (const plot of PLOTS) {
  const figure = add(find("#plots"), "figure", { id: plot.key });
  add(figure, "figcaption", { textContent: plot.title });
  plot.canvas = add(figure, "canvas", { role: "img", ariaLabel: plot.title });
}
repeat(updateFigures, FIGURES_INTERVAL);
repeat(updatePicture, PICTURE_INTERVAL);
