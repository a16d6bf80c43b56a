"use strict";
const KINDS = ["failed", "doubtful", "unchanged", "deblurred"];
const PAGE = 40;
const byId = (id) => document.getElementById(id);
const rows = JSON.parse(byId("rows").textContent).sort(
  (a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind) || (a.confidence ?? 1) - (b.confidence ?? 1),
);
let start = 0;

function element(tag, text, properties) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function facts(row) {
  return [
    row.confidence != null && row.kind !== "unchanged" && `confidence ${row.confidence.toFixed(2)}`,
    row.psnr != null && `${row.psnr.toFixed(2)} dB`,
    row.clipped > 0 && `${row.clipped} samples clipped`,
    row.status === "done" ? `${row.seconds.toFixed(1)} s` : row.status === "up-to-date" && "from an earlier run",
  ].filter(Boolean);
}

function showPair(figure, row, ending) {
  for (const side of ["before", "after"]) {
    figure.querySelector(`.${side}`).src = `${row.preview}.${side}${ending}.jpg`;
  }
  const slider = figure.querySelector("input");
  slider.setAttribute("aria-label", `How much of the input is shown${ending && " in the crop"}: ${row.input}`);
  slider.oninput = () => slider.parentNode.style.setProperty("--split", `${slider.value}%`);
}

function card(row) {
  const article = byId("card").content.firstElementChild.cloneNode(true);
  const part = (name) => article.querySelector(`.${name}`);
  article.className = part("kind").textContent = row.kind;
  part("name").textContent = row.input;
  part("facts").append([...facts(row), ""].join(" · "), row.link ? element("a", row.output, { href: row.link }) : "");
  part("messages").append(...row.messages.map((message) => element("li", message)));
  if (!row.preview) {
    part("pictures").remove();
    return article;
  }
  showPair(part("whole"), row, "");
  showPair(part("crop"), row, "_crop");
  part("whole").querySelector("figcaption").append(row.view ? `; ${row.view}` : "");
  if (row.kernel && row.kind !== "unchanged") {
    part("kernel").querySelector("img").src = `${row.preview}.kernel.png`;
  } else {
    part("kernel").remove();
  }
  return article;
}

function show() {
  const kind = byId("filters").elements.kind.value;
  const words = byId("search").value.toLowerCase();
  const found = rows.filter(
    (row) => (kind === "all" || row.kind === kind) && [row.input, ...row.messages].join("\n").toLowerCase().includes(words),
  );
  const shown = found.slice(start, start + PAGE);
  byId("list").replaceChildren(...shown.map(card));
  byId("count").textContent = found.length
    ? `${start + 1} to ${start + shown.length} of ${found.length}, the doubtful first. Drag across a picture, or use the arrow keys.`
    : "No image matches.";
  byId("previous").hidden = start === 0;
  byId("next").hidden = start + PAGE >= found.length;
}

function turn(pages) {
  start += pages * PAGE;
  show();
  document.querySelector("h2").focus();
  scrollTo(0, 0);
}

for (const kind of ["all", ...KINDS]) {
  const count = rows.filter((row) => kind === "all" || row.kind === kind).length;
  const label = element("label", ` ${kind} (${count})`);
  label.prepend(element("input", "", { type: "radio", name: "kind", value: kind, checked: kind === "all" }));
  byId("kinds").append(label);
}
byId("filters").oninput = () => {
  start = 0;
  show();
};
byId("filters").onsubmit = (event) => event.preventDefault();
byId("previous").onclick = () => turn(-1);
byId("next").onclick = () => turn(1);
show();
