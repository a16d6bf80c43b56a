"use strict";
const KINDS = ["failed", "doubtful", "unchanged", "deblurred"];
const PAGE = 40;
const NAMED = 12;
const byId = (id) => document.getElementById(id);
const rows = JSON.parse(byId("rows").textContent).sort(
  (a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind) || (a.confidence ?? 1) - (b.confidence ?? 1),
);
const run = JSON.parse(byId("run").textContent);
let start = 0;

function element(tag, text, properties) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function facts(row) {
  return [
    row.confidence != null && row.kind !== "unchanged" && `confidence ${row.confidence.toFixed(2)}`,
    row.psnr != null && `${row.psnr.toFixed(2)} dB`,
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

// The line between the two stays in the window, wherever the picture is scrolled to.
function showFullSize(details, row) {
  const [slider, frame, pair] = ["input", ".window", ".pair"].map((name) => details.querySelector(name));
  const width = () => Math.min(frame.clientWidth, pair.clientWidth);
  const split = () => pair.style.setProperty("--split", `${frame.scrollLeft + (width() * slider.value) / 100}px`);
  slider.setAttribute("aria-label", `How much of the input is shown at full size: ${row.input}`);
  slider.oninput = frame.onscroll = pair.querySelector(".after").onload = split;
  pair.onpointerdown = pair.onpointermove = (event) => {
    if (event.buttons && event.pointerType === "mouse") {
      slider.value = (100 * (event.clientX - frame.getBoundingClientRect().left)) / width();
      split();
    }
  };
  details.ontoggle = () => {
    pair.querySelector(".before").src = row.original;
    pair.querySelector(".after").src = row.link;
  };
}

function card(row) {
  const article = byId("card").content.firstElementChild.cloneNode(true);
  const part = (name) => article.querySelector(`.${name}`);
  article.className = part("kind").textContent = row.kind;
  part("name").textContent = row.series ? `${row.input}, image ${row.series}` : row.input;
  const links = [
    row.link && element("a", row.output, { href: row.link }),
    row.original && element("a", "the original", { href: row.original }),
  ];
  part("facts").append(...[...facts(row), ...links.filter(Boolean)].flatMap((each) => [" · ", each]).slice(1));
  part("notes").append(...(row.notes ?? []).map((note) => element("li", note)));
  if (row.full && row.kind !== "unchanged") {
    showFullSize(part("full"), row);
  } else {
    part("full").remove();
  }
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

// Without case or accents, however those were composed.
function plain(text) {
  return text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
}

function searched(row) {
  const name = row.input.split(/[\\/]/).pop();
  const said = [...row.messages, ...(row.notes ?? [])].map((text) => text.replaceAll(row.input, name));
  return plain([name, row.output, ...said].join("\n"));
}

function show() {
  const kind = byId("filters").elements.kind.value;
  const words = plain(byId("search").value).split(/\s+/);
  const found = rows.filter(
    (row) => (kind === "all" || row.kind === kind) && words.every((word) => searched(row).includes(word)),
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
byId("written").textContent = `Written ${run.written}`;
if (run.missed.length) {
  const names = run.missed.slice(0, NAMED).join(", ") + (run.missed.length > NAMED ? ", …" : "");
  byId("missed").textContent = `The run was stopped before it reached ${run.missed.length} image(s): ${names}`;
  byId("missed").hidden = false;
}
// On the way back to this page the browser restores the filters, and fires no event for that.
addEventListener("pageshow", () => setTimeout(show));
show();
