// The table of clients. Names are the users' text: they reach the page through textContent.

const COLUMNS = ["client", "policy", "state", "CPU", "size", "γ", "time", "latency", "kept"];
const COLOURS = [
  "#56b4e9", "#f0a030", "#3ecf8e", "#e58fc0", "#f0e442", "#a78bfa", "#ff7b72", "#5eead4",
];
const LEVELS = ["30", "60", "90", "c0", "f0"];
const VIEWER_COLOUR = "#9aa4b2";
const MOST_TICKS = 200;

export const SOURCE_COLOUR = "#e6eaf0";
export const clients = new Map(); // by key

export const find = (selector) => document.querySelector(selector);
export const add = (parent, tag, properties) =>
  parent.appendChild(Object.assign(document.createElement(tag), properties));

// Writing the same text again would undo a selection.
export function setText(element, text) {
  if (element.textContent !== (text ?? "")) element.textContent = text;
}

const channels = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));

function distance(one, other) {
  const [first, second] = [one, other].map(channels);
  return Math.hypot(...first.map((value, index) => value - second[index]));
}

// After the first eight: the bright colour that is farthest from all in use.
function freeColour() {
  const used = [SOURCE_COLOUR, VIEWER_COLOUR, ...[...clients.values()].map((each) => each.colour)];
  const gap = (colour) => Math.min(...used.map((other) => distance(colour, other)));
  const isBright = (colour) => Math.max(...channels(colour).slice(0, 2)) >= 0x90;
  return (
    COLOURS.find((colour) => !used.includes(colour)) ??
    LEVELS.flatMap((r) => LEVELS.flatMap((g) => LEVELS.map((b) => `#${r}${g}${b}`)))
      .filter(isBright)
      .reduce((best, colour) => (gap(colour) > gap(best) ? colour : best))
  );
}

function savedTicks() {
  try {
    return new Map(JSON.parse(localStorage.ticks));
  } catch {
    return new Map(); // there are none yet, or the browser forbids storage
  }
}

// A tick is saved for this client and, for when it starts again, for its name if that is its own.
function saveTick(key) {
  const ticks = savedTicks();
  const { name, plotted } = clients.get(key);
  const isRival = (other) => other.name === name && other.plotted !== plotted && !other.isGone;
  for (const id of [`${key}/${name}`, ...([...clients.values()].some(isRival) ? [] : [name])]) {
    ticks.delete(id);
    ticks.set(id, plotted.checked);
  }
  localStorage.ticks = JSON.stringify([...ticks].slice(-MOST_TICKS));
}

function addClient({ key, name, is_viewer, is_pool, pool }) {
  const colour = is_viewer || is_pool ? VIEWER_COLOUR : freeColour();
  const body = add(find("table"), "tbody");
  if (pool) {
    const group = [...clients].filter(([other, client]) => other === pool || client.pool === pool);
    group.at(-1)[1].body.after(body);
    body.dataset.member = "";
  }
  const row = add(body, "tr");
  const ticks = savedTicks();
  const plotted = add(add(add(row, "td", { className: "tick" }), "label"), "input", {
    type: "checkbox",
    hidden: is_pool, // the history has only its members
    checked: ticks.get(`${key}/${name}`) ?? ticks.get(name) ?? !is_viewer,
    onchange: () => saveTick(key),
  });
  plotted.style.accentColor = colour;
  const cells = COLUMNS.map((column) => add(row, "td", { className: column }));
  COLUMNS.forEach((column, index) => (cells[index].dataset.column = column));
  const remark = add(add(body, "tr"), "td", { className: "remark", colSpan: COLUMNS.length + 1 });
  clients.set(key, { name, pool, colour, body, plotted, cells, remark });
}

// Rows keep their order, or one could move from under a finger.
export function showClients(rows) {
  for (const [key, client] of clients) {
    if (!rows.some((row) => row.key === key && row.name === client.name)) {
      client.body.remove();
      clients.delete(key);
    }
  }
  for (const row of rows) {
    if (!clients.has(row.key)) addClient(row);
    const client = clients.get(row.key);
    client.isGone = row.health === "gone";
    client.body.className = row.health;
    client.plotted.ariaLabel = `Plot ${row.cells.client}`;
    setText(client.remark, row.remark);
    COLUMNS.forEach((column, index) => setText(client.cells[index], row.cells[column]));
  }
}

const heading = add(find("thead"), "tr");
for (const name of ["", ...COLUMNS]) add(heading, "th", { textContent: name });
