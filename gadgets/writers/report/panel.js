"use strict";
// Draws one plane of a stack: a grey layer, perhaps a coloured one over it, and the marks.
// Text from the data is only ever assigned to textContent.

const RAMP = [[40, 30, 160], [150, 35, 170], [235, 80, 80], [255, 170, 30], [255, 250, 130]];

const within = (share) => Math.min(Math.max(share, 0), 1);
const percent = (share) => `${100 * share}%`;

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Low values are clear, so that the image shows through where a map has nothing to say.
function colour(share) {
  const place = share * (RAMP.length - 1), step = Math.min(Math.floor(place), RAMP.length - 2);
  const mixed = RAMP[step].map((low, part) => Math.round(low + (place - step) * (RAMP[step + 1][part] - low)));
  return [...mixed, Math.round(255 * within(2.2 * (share - 0.12)))];
}

const palette = (entry) => new Uint8ClampedArray(Array.from({ length: 256 }, (_, value) => entry(value)).flat());
const greys = (gain) => palette((value) => [gain * value, gain * value, gain * value, 255]);
const COLOURS = palette((value) => colour(value / 255));

// Blue below 0 and red above, in `count` bands to each side.
function fieldColour(share, count) {
  const band = (Math.min(Math.floor(2 * count * share), 2 * count - 1) + 0.5) / count - 1;
  const end = band < 0 ? [0, 90, 255] : [255, 40, 0];
  return [...end.map((part) => Math.round(225 + Math.abs(band) ** 0.7 * (part - 225))), 150];
}

// A layer's values (z, y, x). They are decoded when first needed.
function valuesOf(layer) {
  return (layer.values ??= (async () => {
    const values = new Uint8Array(layer.size[0] * layer.size[1] * layer.size[2]);
    let done = 0;
    for (const sheet of layer.sheets) {
      const picture = new Image();
      await new Promise((onload, onerror) => Object.assign(picture, { onload, onerror, src: sheet }));
      const { width, height } = picture;
      const context = Object.assign(element("canvas"), { width, height }).getContext("2d", { willReadFrequently: true });
      context.drawImage(picture, 0, 0);
      const { data } = context.getImageData(0, 0, width, height);
      for (let index = 0; index < data.length; index += 4) values[done++] = data[index];
    }
    return values;
  })());
}

// `point` gives the place along each axis as a share of the field of view.
function paint(canvas, layer, values, view, point, table) {
  const { size } = layer, strides = [1, size[0], size[0] * size[1]];
  const [across, down] = [view.right, view.down].map(({ axis, reversed }) =>
    Array.from({ length: size[axis] }, (_, index) => strides[axis] * (reversed ? size[axis] - 1 - index : index)));
  const start = strides[view.normal] * Math.min(Math.floor(point[view.normal] * size[view.normal]), size[view.normal] - 1);
  const picture = new ImageData(across.length, down.length);
  const pixels = new Uint32Array(picture.data.buffer), entries = new Uint32Array(table.buffer);
  let done = 0;
  for (const row of down) for (const column of across) pixels[done++] = entries[values[start + row + column]];
  Object.assign(canvas, { width: across.length, height: down.length }).getContext("2d").putImageData(picture, 0, 0);
}

// The longest round length that takes at most a quarter of the panel.
function scaleLength(width) {
  const power = 10 ** Math.floor(Math.log10(width / 4));
  return Number(([5, 2, 1].find((digit) => digit * power <= width / 4) * power).toPrecision(1));
}

class Panel {
  // `onPoint` is called with the shares of the picture's width and height at which it is clicked or dragged.
  constructor(frame, onPoint) {
    this.frame = frame;
    this.picture = frame.appendChild(element("div", "", "picture"));
    [this.base, this.over] = ["base", "over"].map((name) => this.picture.appendChild(element("canvas", "", name)));
    const svg = (tag) => document.createElementNS("http://www.w3.org/2000/svg", tag), sheet = svg("svg");
    for (const [name, value] of [["class", "outlines"], ["viewBox", "0 0 1 1"], ["preserveAspectRatio", "none"]]) {
      sheet.setAttribute(name, value);
    }
    this.outlines = this.picture.appendChild(sheet).appendChild(svg("path"));
    this.marks = frame.appendChild(element("div", "", "marks"));
    this.turn = 0;
    if (!onPoint) return;
    const point = (event) => {
      if (event.buttons !== 1) return;
      const box = this.picture.getBoundingClientRect();
      onPoint(within((event.clientX - box.left) / box.width), within((event.clientY - box.top) / box.height));
    };
    for (const kind of ["pointerdown", "pointermove"]) frame.addEventListener(kind, point);
  }

  // `over` lies on `base`, in colour unless it comes with `overTable`. A hidden panel is left alone.
  async show({ view, point, base, table, over, overTable = COLOURS }) {
    const turn = ++this.turn;
    if (!this.frame.offsetParent) return;
    const [under, above] = await Promise.all([valuesOf(base), over && valuesOf(over)]);
    if (turn !== this.turn) return;
    paint(this.base, base, under, view, point, table);
    this.over.hidden = !over;
    if (!over) return;
    paint(this.over, over, above, view, point, overTable);
    const shift = ({ axis, reversed }) => percent((base.centre[axis] - over.centre[axis]) * (reversed ? -1 : 1));
    this.over.style.translate = `${shift(view.right)} ${shift(view.down)}`;
  }

  // Each outline is a list of points in the measured plane, which `view` must show.
  outline(view, outlines) {
    const place = (point) => [view.right, view.down].map(({ axis, reversed }) => (reversed ? 1 - point[axis] : point[axis]));
    this.outlines.setAttribute("d", outlines.map((points) => `M${points.map(place).join(" ")}`).join(""));
  }

  // Gives the picture its true proportions. Panels with the same `span`, their width in mm, have the same scale.
  fit(view, extent, span) {
    const [width, height] = [extent[view.right.axis], extent[view.down.axis]];
    const frameWidth = span ?? Math.max(width, height / 1.15), frameHeight = span ?? Math.max(height, 0.6 * width);
    this.frame.style.aspectRatio = frameWidth / frameHeight;
    Object.assign(this.picture.style, { width: percent(width / frameWidth), height: percent(height / frameHeight) });
    return frameWidth;
  }

  mark(view, frameWidth, hasScale) {
    const marks = Object.entries(view.sides ?? {}).map(([edge, letter]) => element("span", letter, `side ${edge}`));
    const axes = `${view.right.reversed ? "←" : "→"} ${view.right.name}\n${view.down.reversed ? "↑" : "↓"} ${view.down.name}`;
    marks.push(element("span", axes, "axes"));
    if (!view.sides) marks.push(element("span", "orientation unknown", "unoriented"));
    if (hasScale) {
      const length = scaleLength(frameWidth), bar = element("span", `${length} mm`, "scale");
      bar.style.width = percent(length / frameWidth);
      marks.push(bar);
    }
    this.marks.replaceChildren(...marks);
  }
}
