import { SOURCE_COLOUR, add, clients, find, setText, showClients } from "./clients.js";
import { amount, drawPlot, duration, linearAxis, logAxis, shareAxis } from "./plot.js";

// All times are in seconds.
const FIGURES_INTERVAL = 0.5;
const PICTURE_INTERVAL = 0.066;
const SILENCE = 1.5; // with no answer, after which the page says so
const PICTURE_LIFE = 2.5;
const PATIENCE = 5; // before a request is made again, on a new connection
const FIRST_PATIENCE = 30; // ten minutes of points take a while on a slow link
const TROUBLES = ["stalled", "overloaded", "losing"];
const TIMES = { makeAxis: logAxis, format: duration };
const PLOTS = [
  { title: "Events/s (dashed: source)", key: "rate", makeAxis: linearAxis, format: amount },
  { title: "γ, the share not thinned", key: "gamma", makeAxis: shareAxis, format: String },
  { title: "Package size", key: "size", makeAxis: logAxis, format: amount },
  { title: "Median processing time", key: "median_processing_time", ...TIMES },
  { title: "Median latency", key: "median_latency", ...TIMES },
  { title: "Worst latency", key: "worst_latency", ...TIMES },
];

const clock = () => performance.now() / 1000;

let points = []; // each is {time, lines}, on the robot's clock
let filledSpan = 0; // how far back they were asked for
let answer = { at: clock(), now: 0 }; // the last one's time here, and on the robot
let pictureAt = -Infinity;

function drawPlots() {
  const pointsOf = (key) => points.map(({ time, lines }) => ({ time, values: lines[key] ?? {} }));
  const lines = [...clients]
    .filter(([, client]) => client.plotted.checked)
    .map(([key, { colour }]) => ({ colour, points: pointsOf(key) }));
  lines.push({ colour: SOURCE_COLOUR, dashed: true, points: pointsOf("source") });
  const now = answer.now + clock() - answer.at;
  for (const plot of PLOTS) drawPlot(plot.canvas, plot, lines, now, Number(find("#span").value));
}

function showFigures(figures) {
  setText(find("#source"), figures.source);
  find("#source").className = figures.well ? "" : "bad";
  setText(find("#picture-note"), figures.refusal);
  find("#no-clients").hidden = figures.clients.length > 0 || !figures.well;
  showClients(figures.clients);
  const legend = find("#overlays");
  legend.replaceChildren();
  for (const { name, colour } of figures.overlays) {
    add(legend, "span", { textContent: "■" }).style.color = colour;
    legend.append(` ${name} `);
  }

  // On a phone, the clients in trouble may be far down the page.
  const notes = [...figures.notes];
  for (const health of TROUBLES) {
    const rows = figures.clients.filter((row) => row.health === health);
    const text = `${health}: ${rows.map((row) => row.cells.client).join(", ")}`;
    if (rows.length) notes.push({ text, is_bad: true });
  }
  const list = find("#notes");
  while (list.children.length > notes.length) list.lastChild.remove();
  notes.forEach(({ text, is_bad }, index) => {
    const item = list.children[index] ?? add(list, "li");
    item.className = is_bad ? "bad" : "";
    setText(item, text);
  });
}

function showSilence() {
  const silence = clock() - answer.at;
  const isSilent = silence > SILENCE;
  find("#silence").hidden = !isSilent;
  document.body.className = isSilent ? "silent" : "";
  setText(find("#silence"), `asapd view has not answered for ${silence.toFixed(0)} s`);
  find("#picture").className = isSilent || clock() - pictureAt > PICTURE_LIFE ? "stale" : "";
  if (isSilent) drawPlots();
}

async function get(path, patience) {
  const response = await fetch(path, { signal: AbortSignal.timeout(patience * 1000) });
  if (!response.ok) throw new Error(response.statusText);
  return response;
}

async function updateFigures() {
  const span = Number(find("#span").value);
  const after = span > filledSpan ? 0 : (points.at(-1)?.time ?? 0);
  const figures = await get(`figures?span=${span}&after=${after}`, after ? PATIENCE : FIRST_PATIENCE)
    .then((response) => response.json())
    .catch(() => null);
  if (!figures) return;
  const isOfThisBoot = after && figures.now >= answer.now;
  const earlier = isOfThisBoot ? points.filter((point) => figures.now - point.time <= span) : [];
  points = [...earlier, ...figures.points];
  filledSpan = span;
  answer = { at: clock(), now: figures.now };
  showFigures(figures);
  showSilence();
  drawPlots();
}

async function updatePicture() {
  const canvas = find("#picture");
  const width = Math.floor(canvas.getBoundingClientRect().width * devicePixelRatio);
  try {
    const response = await get(`picture?width=${width}`, 2 * PATIENCE);
    const picture = await createImageBitmap(await response.blob());
    canvas.width = picture.width;
    canvas.height = picture.height;
    canvas.getContext("2d").drawImage(picture, 0, 0);
    picture.close();
    pictureAt = clock();
  } catch {
    pictureAt = -Infinity; // the line at the top says why
  }
}

// One request at a time, so a slow link shows fewer pictures and never older ones.
async function repeat(update, interval) {
  const pause = () => new Promise((done) => setTimeout(done, interval * 1000));
  for (;;) await Promise.all([document.hidden || update(), pause()]);
}

for (const plot of PLOTS) {
  const figure = add(find("#plots"), "figure", { id: plot.key });
  add(figure, "figcaption", { textContent: plot.title });
  plot.canvas = add(figure, "canvas", { role: "img", ariaLabel: plot.title });
}
addEventListener("change", drawPlots);
repeat(updateFigures, FIGURES_INTERVAL);
repeat(updatePicture, PICTURE_INTERVAL);
repeat(showSilence, 0.25);
