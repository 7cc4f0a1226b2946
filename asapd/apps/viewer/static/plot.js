// A rolling plot. A line is {colour, dashed, points}, and a point is {time, values}.

const LONGEST_STEP = 1.7; // seconds between two points that are still joined
const MARGIN = { left: 50, right: 6, top: 10, bottom: 20 };
const MOST_TICKS = 6;

function scaled(value, units) {
  const [size, unit] = units.find(([size]) => value >= size * 0.999) ?? units.at(-1);
  return `${Number((value / size).toPrecision(3))}${unit}`;
}

export const amount = (value) => scaled(value, [[1e9, "G"], [1e6, "M"], [1e3, "k"], [1, ""]]);
export const duration = (value) => scaled(value, [[1, " s"], [1e-3, " ms"], [1e-6, " µs"]]);

// An axis has ticks, and places a value from 0 (bottom) to 1 (top).
export function shareAxis() {
  return { ticks: [0, 0.25, 0.5, 0.75, 1], place: (value) => value };
}

export function linearAxis(values) {
  const highest = values.reduce((a, b) => Math.max(a, b), 4);
  const decade = 10 ** Math.floor(Math.log10(highest / 4));
  const step = [1, 2, 5, 10].find((factor) => factor * decade * 5 >= highest) * decade;
  const steps = Math.ceil(highest / step);
  const ticks = Array.from({ length: steps + 1 }, (_, index) => index * step);
  return { ticks, place: (value) => value / ticks.at(-1) };
}

// Clients differ by orders of magnitude.
export function logAxis(values) {
  const powers = values.filter((value) => value > 0).map(Math.log10);
  const low = Math.floor(powers.reduce((a, b) => Math.min(a, b), powers[0] ?? 0));
  const high = Math.ceil(powers.reduce((a, b) => Math.max(a, b), low + 1));
  const step = Math.ceil((high - low) / MOST_TICKS);
  const ticks = [];
  for (let power = low; power <= high; power += step) ticks.push(10 ** power);
  return { ticks, place: (value) => Math.max(Math.log10(value) - low, 0) / (high - low) };
}

export function drawPlot(canvas, { key, makeAxis, format }, lines, now, span) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);

  const known = (line) =>
    line.points.filter((point) => key in point.values && now - point.time <= span);
  const axis = makeAxis(lines.flatMap(known).map((point) => point.values[key]));
  const right = width - MARGIN.right;
  const bottom = height - MARGIN.bottom;
  const x = (time) => right - ((now - time) / span) * (right - MARGIN.left);
  const y = (value) => bottom - axis.place(value) * (bottom - MARGIN.top);

  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.textAlign = "right";
  for (const tick of axis.ticks) {
    pen.fillStyle = "#2c333d";
    pen.fillRect(MARGIN.left, Math.round(y(tick)), right - MARGIN.left, 1);
    pen.fillStyle = "#9aa4b2";
    pen.fillText(format(tick), MARGIN.left - 6, y(tick));
  }
  pen.fillText("now", right, height - 7);
  pen.textAlign = "left";
  pen.fillText(span > 60 ? `−${span / 60} min` : `−${span} s`, MARGIN.left, height - 7);

  pen.lineWidth = 1.5;
  pen.lineJoin = "round";
  for (const line of lines) {
    pen.strokeStyle = pen.fillStyle = line.colour;
    pen.setLineDash(line.dashed ? [4, 3] : []);
    pen.beginPath();
    known(line).forEach(({ time, values }, index, points) => {
      const isJoined = (other) => other && Math.abs(other.time - time) < LONGEST_STEP;
      const [across, down] = [x(time), y(values[key])];
      if (isJoined(points[index - 1])) pen.lineTo(across, down);
      else if (isJoined(points[index + 1])) pen.moveTo(across, down);
      else pen.fillRect(across - 1.5, down - 1.5, 3, 3);
    });
    pen.stroke();
  }
}
