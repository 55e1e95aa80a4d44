// What the controls choose, and what the page then shows.
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const chosen = (name) => document.querySelector(`input[name=${name}]:checked`).value;
const rounded = (value, digits = 3) => String(Number(value.toPrecision(digits)));
const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;
const css = ([r, g, b, a]) => `rgb(${r} ${g} ${b} / ${a / 255})`;
const { limits, mainFilters, knownLengths, isExact, keepsNoise, net, stacks } = JSON.parse(byId("data").textContent);

const FIGURES = {
  residual: "Removed part, as a share of the noise",
  left: "Share of the noise that is left in the image",
  structure: "Strongest structure in the removed part",
  spike: "Strongest spike in k-space",
  readout: "Strongest burst on a line of k-space",
  line: "Strongest interference line in the image",
};

let stack, filter, cards, fieldTable;
const cursor = [0.5, 0.5]; // along readout and phase, as shares of the field of view
const sliceIndex = () => Number(byId("slice").value);
const point = () => [...cursor, (sliceIndex() + 0.5) / stack.slices.length];

const PANELS = ["before", "after", "detail", "overlay", "removed", "uncorrected", "corrected", "field"];
const panels = Object.fromEntries(PANELS.map((id) => [id, new Panel(byId(id))]));
panels.wipe = new Panel(byId("wipe-view"), (across) => {
  byId("wipe").value = 100 * across;
  show();
});
const planes = all("#planes .frame").map((frame, index) => new Panel(frame, (...shares) => moveCursor(index, shares)));
for (const plane of planes) plane.cross = plane.picture.appendChild(element("div", "", "cross"));

function moveCursor(index, shares) {
  const { right, down } = stack.views[index];
  [right, down].forEach(({ axis, reversed }, side) => {
    const share = reversed ? 1 - shares[side] : shares[side];
    if (axis === 2) byId("slice").value = Math.floor(share * stack.slices.length);
    else cursor[axis] = share;
  });
  show();
}

function tile([name, value, remark]) {
  const box = element("div");
  box.append(element("dt", name), element("dd", value), element("dd", remark, "remark"));
  return box;
}

function card(one) {
  const item = byId("card").content.firstElementChild.cloneNode(true), button = item.querySelector("button");
  item.querySelector(".name").textContent = `Filter ${one.number}`;
  item.querySelector(".share").textContent = `${(100 * one.share).toFixed(1)}%`;
  button.addEventListener("click", () => {
    filter = one;
    show();
    byId("overlay").scrollIntoView({ block: "nearest" });
  });
  const [map, taps] = [".frame", ".taps"].map((name) => new Panel(item.querySelector(name)));
  map.fit(stack.views[0], stack.extent);
  return { filter: one, item, button, map, taps };
}

function openStack() {
  const sameCount = stack?.slices.length === stacks[byId("stack").value].slices.length;
  stack = stacks[byId("stack").value];
  filter = stack.filters.find((one) => one.number === filter?.number) ?? stack.filters[0];
  const { views, extent, slices } = stack, longest = Math.max(...extent);
  const has = { explained: "before" in stack, solved: Boolean(filter), volume: views.length > 1, corrected: "field" in stack };
  has.flagged = slices.some((slice) => slice.warnings.length);
  has.outlined = slices.some((slice) => slice.outlines.length);
  // A warning is judged by comparing the image with what was removed from it.
  byId(has.flagged ? "kept" : "fit").before(byId("removed-part"));
  for (const [name, value] of Object.entries(has)) document.body.classList.toggle(`not-${name}`, !value);
  for (const option of byId("layer").options) option.disabled = !has[option.className] && option.className !== "";
  Object.assign(byId("slice"), { max: slices.length - 1, disabled: slices.length === 1 });
  if (!sameCount) byId("slice").value = Math.floor(slices.length / 2);
  byId("facts").replaceChildren(...stack.tiles.map(tile));
  for (const panel of Object.values(panels)) panel.mark(views[0], panel.fit(views[0], extent), knownLengths > 0);
  views.forEach((view, index) => {
    planes[index].mark(view, planes[index].fit(view, extent, longest), knownLengths > (index ? 2 : 0));
    all("#planes .title")[index].textContent = view.title + (index ? "" : ", as measured");
  });
  cards = stack.filters.map(card);
  byId("filters").replaceChildren(...cards.slice(0, mainFilters).map(({ item }) => item));
  byId("other-filters").replaceChildren(...cards.slice(mainFilters).map(({ item }) => item));
  const others = stack.filters.slice(mainFilters), share = others.reduce((sum, one) => sum + one.share, 0);
  byId("others").hidden = !others.length;
  byId("others-label").textContent = `The other ${others.length} filters, which carry ${(100 * share).toFixed(0)}%`;
  if (filter) byId("detail-top").textContent = `Λ lowered by ${rounded(100 * stack.detailTop)}%`;
  if (has.corrected) showFieldScale(stack);
  show();
}

function showFieldScale({ fieldTop, fieldStep }) {
  const count = Math.round(fieldTop / fieldStep), width = 1 / (2 * count);
  fieldTable = palette((value) => fieldColour(value / 255, count));
  const bands = Array.from({ length: 2 * count }, (_, band) =>
    `${css(fieldColour((band + 0.5) * width, count))} ${percent(band * width)} ${percent((band + 1) * width)}`);
  document.body.style.setProperty("--field-ramp", `linear-gradient(to right, ${bands})`);
  byId("field-low").textContent = `−${rounded(fieldTop)} Hz`;
  byId("field-high").textContent = `+${rounded(fieldTop)} Hz`;
  byId("field-step").textContent = `${rounded(fieldStep)} Hz`;
}

function showPictures() {
  const { views, before, after, removed, detail } = stack, kind = chosen("map");
  const table = greys(2 ** byId("brightness").value), plain = greys(1);
  const usual = { view: views[0], point: point(), base: after, table };
  const layers = {
    after: usual,
    before: { ...usual, base: before },
    removed: { ...usual, base: removed, table: plain },
    detail: { ...usual, over: detail },
    overlay: { ...usual, over: filter?.[kind] },
    wipe: { ...usual, over: before, overTable: table },
    uncorrected: { ...usual, base: stack.uncorrected },
    corrected: usual,
    field: { ...usual, over: stack.field, overTable: fieldTable },
  };
  views.forEach((view, index) => {
    const place = ({ axis, reversed }) => percent(reversed ? 1 - point()[axis] : point()[axis]);
    planes[index].cross.style.cssText = `--x: ${place(view.right)}; --y: ${place(view.down)}`;
  });
  return [
    ...Object.entries(panels).map(([name, panel]) => panel.show(layers[name])),
    ...views.map((view, index) => planes[index].show({ ...layers[byId("layer").value], view })),
    ...cards.slice(0, byId("others").open ? undefined : mainFilters).flatMap((one) => [
      one.map.show({ ...usual, over: one.filter[kind] }),
      one.taps.show({ ...usual, base: one.filter.taps, table: plain }),
    ]),
  ];
}

function showOutlines(slice) {
  const of = (name) =>
    !byId("show-outlines").checked ? [] : name === "uncorrected" ? slice.uncorrectedOutlines : slice.outlines;
  for (const [name, panel] of Object.entries(panels)) panel.outline(stack.views[0], of(name));
  planes[0].outline(stack.views[0], of(byId("layer").value));
}

function showFilter() {
  const isLambda = chosen("map") === "lambda", isUnused = filter.unused.includes(sliceIndex());
  byId("overlay-title").textContent =
    `Filter ${filter.number}: ${isUnused ? "not used in this slice" : isLambda ? "its Λ-map" : "its codes"}`;
  byId("overlay-low").textContent = isLambda ? `held back: Λ = ${rounded(filter.top, 2)}` : "no code";
  byId("overlay-high").textContent = isLambda ? "free: Λ = 0" : "its largest codes";
  for (const one of cards) one.button.setAttribute("aria-pressed", one.filter === filter);
}

function showCheck(slice) {
  const rows = Object.keys(FIGURES).filter((name) => name in slice.figures).map((name) => {
    const value = slice.figures[name], row = element("tr", "", value > limits[name] ? "warning" : "");
    row.append(element("th", FIGURES[name]), element("td", value.toFixed(2)), element("td", limits[name] ?? ""));
    return Object.assign(row, { title: `Its name in the image's metadata: ${name}` });
  });
  byId("figures").replaceChildren(...rows);
  byId("noise").textContent = rounded(slice.noise);
  const list = (none) =>
    slice.warnings.length ? slice.warnings.map((text) => element("li", `Warning: ${text}.`, "warning")) : [element("li", none)];
  const none = "No figure is over its limit. The check cannot see faint detail that was lost, or noise that was shaped into streaks.";
  byId("warnings").replaceChildren(...list(none));
  byId("slice-warnings").replaceChildren(...list("This slice has no warning."));
}

function showConvergence(values) {
  const highest = Math.max(...values), lowest = Math.min(...values);
  const points = values.map((value, index) => [
    80 + (420 * index) / Math.max(values.length - 1, 1),
    15 + (170 * (highest - value)) / (highest - lowest || 1),
  ]);
  byId("curve").setAttribute("points", [points[0], ...points].join(" "));
  byId("highest").textContent = rounded(highest, 4);
  byId("lowest").textContent = rounded(lowest, 4);
  byId("last-iteration").textContent = values.length;
  const before = values.at(-2);
  byId("last-change").textContent =
    before ? `The last iteration changed it by ${rounded((100 * (values.at(-1) - before)) / before, 2)}%.` : "";
}

let latest;
async function show() {
  const slice = stack.slices[sliceIndex()], numbers = stack.slices.map(({ number }) => number);
  const range = numbers.length > 1 ? ` (${Math.min(...numbers)} to ${Math.max(...numbers)})` : "";
  byId("slice-label").textContent = `${slice.number}${range}`;
  for (const name of all(".slice-name")) name.textContent = `slice ${slice.number}`;
  document.body.dataset.compare = chosen("compare");
  document.body.style.setProperty("--wipe", `${byId("wipe").value}%`);
  document.body.style.setProperty("--opacity", byId("opacity").value);
  if (stack.before) showCheck(slice);
  showOutlines(slice);
  if (filter) showFilter();
  if (slice.objective.length) showConvergence(slice.objective);
  document.body.setAttribute("aria-busy", true);
  const drawing = (latest = Promise.all(showPictures()));
  await drawing;
  if (drawing === latest) document.body.setAttribute("aria-busy", false);
}

function listFlagged() {
  const places = stacks.flatMap((one, which) => one.slices.map((slice, index) => ({ which, index, slice })));
  const flagged = places.filter(({ slice }) => slice.warnings.length);
  if (!flagged.length) return;
  byId("flagged").hidden = false;
  byId("flagged-count").textContent = `The self-check warns on ${flagged.length} of ${places.length} images.`;
  byId("next-flagged").addEventListener("click", () => {
    const now = Number(byId("stack").value);
    const next = flagged.find(({ which, index }) => which > now || (which === now && index > sliceIndex())) ?? flagged[0];
    byId("stack").value = next.which;
    if (next.which !== now) openStack();
    byId("slice").value = next.index;
    const points = next.slice.outlines.slice(0, 2).flat();
    if (points.length) cursor.forEach((_, axis) => (cursor[axis] = within(mean(points.map((point) => point[axis])))));
    show();
    byId("slice-warnings").scrollIntoView({ block: "nearest" });
  });
}

const stops = Array.from({ length: 11 }, (_, step) => css(colour(step / 10)));
document.body.style.setProperty("--ramp", `linear-gradient(to right, ${stops})`);
byId("stack").append(...stacks.map(({ label }, index) => new Option(label, index)));
byId("stack").parentElement.hidden = stacks.length === 1;
for (const note of all(".guided")) note.hidden = net !== "guided";
byId("lossy").hidden = isExact;
byId("kept-noise").hidden = !keepsNoise;
byId("stack").addEventListener("change", openStack);
byId("others").addEventListener("toggle", show);
for (const control of all("input, #layer")) control.addEventListener("input", show);
listFlagged();
openStack();
