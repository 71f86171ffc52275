// Shows the figures of the cell under the pointer. maps.py writes the data.
"use strict";

const REACH = 14; // how near to a point, in CSS pixels, counts as pointing at it
const tip = document.getElementById("tip");

async function readCells() {
  const text = atob(document.getElementById("cells").textContent);
  const bytes = Uint8Array.from(text, (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const data = await new Response(stream).json();
  let cell = 0;
  data.mesh = data.meshSteps && Int32Array.from(data.meshSteps, (step) => (cell += step));
  return data;
}

// The cell at a place in the window, or -1.
function cellAt(data, image, event) {
  const [frame, [x0, x1, y0, y1]] = JSON.parse(image.dataset.frame);
  const box = image.getBoundingClientRect();
  const perX = (box.width * (frame[1] - frame[0])) / (x1 - x0);
  const perY = (box.height * (frame[3] - frame[2])) / (y1 - y0);
  const x = x0 + (event.clientX - box.left - box.width * frame[0]) / perX;
  const y = y0 + (event.clientY - box.top - box.height * frame[2]) / perY;
  if (data.mesh) {
    const column = data.x.findIndex((edge) => edge > x) - 1;
    const row = data.y.findIndex((edge) => edge > y) - 1;
    return column < 0 || row < 0 ? -1 : data.mesh[row * (data.x.length - 1) + column];
  }
  let nearest = -1;
  let least = REACH;
  data.x.forEach((pointX, cell) => {
    const distance = Math.hypot((pointX - x) * perX, (data.y[cell] - y) * perY);
    if (pointX !== null && distance <= least) [nearest, least] = [cell, distance];
  });
  return nearest;
}

function number(value) {
  const size = Math.abs(value);
  const text = size && (size < 1e-4 || size >= 1e9)
    ? value.toExponential()
    : value.toLocaleString("en", { maximumSignificantDigits: 10 });
  return text.replaceAll("-", "−");
}

function degrees(value, positive, negative) {
  const size = Number(Math.abs(value).toFixed(4));
  return `${size}°${size % 180 === 0 ? "" : value > 0 ? positive : negative}`;
}

function describe(data, cell) {
  const at = Object.fromEntries(Object.entries(data.columns).map(([name, all]) => [name, all[cell]]));
  const rows = data.labels.map((label) => [label.name, label.words[label.at[cell]]]);
  if (at.lat !== null) {
    rows.unshift(["place", `${degrees(at.lat, "N", "S")} ${degrees(at.lon, "E", "W")}`]);
  }
  if (at.margin !== null && at.step !== null) {
    rows.push(
      ["margin", number(at.margin)],
      ["step", `${number(at.step)} ${data.units}`],
      ["step / s.d.", number(at.relative_step)],
      ["best bins", number(at.best_bins)],
      ["distinct values", number(at.n_distinct)],
    );
  }
  if (at.n_valid) rows.push(["samples", number(at.n_valid)]);
  if (at.n_piled) rows.push(["piled up", number(at.n_piled)]);
  if (at.judged > 1) {
    rows.push(["this cell", `${number(at.rounded)} of ${number(at.judged)} rounded; worst shown`]);
  }
  return [data.flags[at.flag], rows];
}

// Text from files goes in through append(), which never reads it as markup.
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function show(data, event) {
  const image = event && document.elementFromPoint(event.clientX, event.clientY);
  const cell = image?.dataset.frame ? cellAt(data, image, event) : -1;
  tip.hidden = cell < 0;
  if (tip.hidden) return;
  const [flag, rows] = describe(data, cell);
  const list = rows.flatMap(([name, value]) => [element("dt", name), element("dd", value)]);
  tip.replaceChildren(element("b", flag), element("dl", ...list));
  const beside = (at, size, room) => (at + size + 24 < room ? at + 16 : Math.max(0, at - size - 16));
  const view = document.documentElement;
  tip.style.left = `${beside(event.clientX, tip.offsetWidth, view.clientWidth)}px`;
  tip.style.top = `${beside(event.clientY, tip.offsetHeight, view.clientHeight)}px`;
}

readCells().then((data) => {
  let pointer = null;
  for (const kind of ["pointermove", "pointerdown"]) {
    addEventListener(kind, (event) => show(data, (pointer = event)));
  }
  document.documentElement.addEventListener("mouseleave", () => show(data, (pointer = null)));
  addEventListener("scroll", () => show(data, pointer));
  document.getElementById("hint").hidden = false;
});
