"use strict";
// Text from the data is only ever assigned to textContent.
const { limits, slices } = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const rounded = (value, digits = 3) => String(Number(value.toPrecision(digits)));

const FIGURES = {
  residual: "the removed part, in noise levels",
  structure: "its largest local power",
  spike: "the worst k-space sample",
  left: "the noise that is left",
  readout: "the worst k-space line",
  line: "the worst image column",
};

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function showFigures(slice) {
  const rows = [
    ["Image size", slice.size],
    ["Noise estimate, in the data's units", rounded(slice.noise)],
    ["Top of the grey scale, in noise levels", slice.noise ? rounded(slice.white / slice.noise) : "–"],
    ...Object.entries(slice.figures).map(([name, value]) => [
      `${name}: ${FIGURES[name]}`,
      value.toFixed(2) + (name in limits ? ` (warns above ${limits[name]})` : ""),
    ]),
  ];
  byId("figures").replaceChildren(...rows.map(([name, value]) => {
    const row = document.createElement("tr");
    row.append(element("th", name), element("td", value));
    return row;
  }));
  const warnings = slice.warnings.map((text) => element("li", `Warning: ${text}.`, "warning"));
  byId("warnings").replaceChildren(...(warnings.length ? warnings : [element("li", "No warning for this slice.")]));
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

function filterCard(filter, rank, all) {
  const card = byId("filter").content.cloneNode(true);
  const part = (name) => card.querySelector(name);
  part(".name").textContent = `${rank + 1}. Filter ${filter.number}`;
  part(".share").textContent = `${(100 * filter.share).toFixed(1)}%`;
  part("meter").value = filter.share / (all[0].share || 1);
  part(".range").textContent = `Λ, 0 to ${rounded(filter.lambdaWhite, 2)}`;
  for (const name of ["taps", "lambda", "codes"]) part(`.${name}`).src = filter[name];
  return card;
}

function showSlice() {
  const index = Number(byId("slice").value), slice = slices[index];
  const explained = "before" in slice, solved = slice.filters.length > 0;
  for (const part of document.querySelectorAll(".explained, #before")) part.hidden = !explained;
  for (const part of document.querySelectorAll(".solved")) part.hidden = !solved;
  byId("slice-label").textContent = `${slice.label} (${index + 1} of ${slices.length})`;
  Object.assign(byId("view"), { textContent: slice.view, className: slice.oriented ? "" : "warning" });
  for (const name of explained ? ["after", "before", "removed"] : ["after"]) byId(name).src = slice[name];
  if (explained) showFigures(slice);
  if (solved) showConvergence(slice.objective);
  byId("filters").replaceChildren(...slice.filters.map(filterCard));
}

function showView() {
  byId("wipe-view").style.setProperty("--wipe", `${byId("wipe").value}%`);
  byId("wipe-view").style.setProperty("--brightness", 2 ** byId("brightness").value);
}

function dragWipe(event) {
  if (!event.buttons) return;
  const box = byId("wipe-view").getBoundingClientRect();
  byId("wipe").value = (100 * (event.clientX - box.left)) / box.width;
  showView();
}

function listFlagged() {
  const flagged = slices.flatMap((slice, index) => (slice.warnings.length ? [index] : []));
  if (!flagged.length) return;
  byId("flagged").append(`Warnings on ${flagged.length} of ${slices.length} images`);
  const next = byId("flagged").appendChild(element("button", "Show the next"));
  next.addEventListener("click", () => {
    byId("slice").value = flagged.find((index) => index > Number(byId("slice").value)) ?? flagged[0];
    showSlice();
    byId("warnings").scrollIntoView({ block: "nearest" });
  });
}

byId("slice").max = slices.length - 1;
byId("slice").disabled = slices.length === 1;
byId("slice").value = Math.floor(slices.length / 2);
byId("slice").addEventListener("input", showSlice);
for (const id of ["wipe", "brightness"]) byId(id).addEventListener("input", showView);
for (const kind of ["pointerdown", "pointermove"]) byId("wipe-view").addEventListener(kind, dragWipe);
listFlagged();
showSlice();
showView();
