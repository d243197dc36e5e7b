// Step through the candidates, keep their verdicts in the browser, and save them as CSV.

const element = (id) => document.getElementById(id);
const { name, candidates, unmatched, dispersionConstant } = JSON.parse(element("data").textContent);
const COLUMNS = ["id", "verdict", "mjd", "dm", "note"];
let current = 0;

function make(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

// A mark is stored with what the verdicts file said at the time. If the file has changed since,
// it is the later word, and wins.
function restore(candidate) {
  candidate.given ??= [candidate.verdict, candidate.note];
  try {
    const key = "pulsequorum:" + candidate.id, stored = JSON.parse(localStorage.getItem(key));
    if (stored?.given === JSON.stringify(candidate.given)) {
      [candidate.verdict, candidate.note] = stored.marked;
    } else if (stored && candidate.given.some(Boolean)) {
      localStorage.removeItem(key);
    }
  } catch {
    element("unstored").hidden = false;
  }
}

function store(candidate) {
  const stored = { given: JSON.stringify(candidate.given), marked: [candidate.verdict, candidate.note] };
  try {
    localStorage.setItem("pulsequorum:" + candidate.id, JSON.stringify(stored));
  } catch {
    element("unstored").hidden = false;
  }
}

function label(i) {
  const { dm, snr, isPulsar, isRejected, knownSource, verdict, row } = candidates[i];
  const kind = isRejected ? "rejected" : isPulsar ? "pulsar" : knownSource ? "repeater" : "";
  row.textContent = String(i + 1).padStart(4) + " DM" + dm.toFixed(0).padStart(5) + " S/N"
    + snr.toFixed(0).padStart(4) + " " + (verdict || kind);
  row.dataset.verdict = verdict;
}

function show(i) {
  candidates[current].row.setAttribute("aria-selected", false);
  current = Math.min(Math.max(i, 0), candidates.length - 1);
  const candidate = candidates[current], { row, panels } = candidate, list = element("list");
  row.setAttribute("aria-selected", true);
  list.scrollTop = row.offsetTop - list.offsetTop - list.clientHeight / 2;
  const known = [candidate.isPulsar && "known pulsar", candidate.knownSource].filter(Boolean).join(" ");
  element("heading").textContent = `${current + 1} of ${candidates.length}: ${candidate.id}`
    + (known && ` (${known})`) + (candidate.isRejected ? " (rejected)" : "");
  element("why").textContent = candidate.isRejected ? "Why it was rejected" : "Why it passed";
  element("panels").replaceChildren(...(panels ? arrayPanels(candidate, dispersionConstant) : []));
  element("stations").replaceChildren(...(panels ? stationPanels(candidate) : []));
  element("undrawn").hidden = Boolean(panels);
  element("reasons").replaceChildren(...candidate.reasons.map((text) => make("li", text)));
  element("facts").replaceChildren(
    ...candidate.facts.flatMap(([term, value]) => [make("dt", term), make("dd", value)]));
  element("fringes").hidden = !candidate.fringes;
  if (candidate.fringes) element("fringes").src = candidate.fringes;
  element("note").value = candidate.note;
  for (const button of document.querySelectorAll("button[value]")) {
    button.setAttribute("aria-pressed", button.value === candidate.verdict);
  }
  const marked = candidates.filter((each) => each.verdict).length;
  element("progress").textContent = `${marked} of ${candidates.length} marked`;
  try {
    history.replaceState(null, "", "#" + encodeURIComponent(candidate.id));
  } catch {
    // Browsers refuse this while a key is held down, and it only keeps the place over a reload.
  }
}

function showLinked() {
  show(candidates.findIndex((each) => "#" + encodeURIComponent(each.id) === location.hash));
}

function mark(verdict) {
  candidates[current].verdict = verdict;
  store(candidates[current]);
  label(current);
  show(current + Boolean(verdict));
}

function showUnmarked() {
  const later = candidates.findIndex((each, i) => i > current && !each.verdict);
  const next = later < 0 ? candidates.findIndex((each) => !each.verdict) : later;
  if (next >= 0) show(next);
}

// The apostrophe keeps a spreadsheet from running text as a formula. Reading takes it off again.
function cell(value, column) {
  const isText = column === "id" || column === "note";
  const text = isText ? value.trim().replace(/^(?='*\s*[=+\-@])/, "'") : String(value);
  return /[",;\t\r\n]/.test(text) ? '"' + text.replaceAll('"', '""') + '"' : text;
}

function save() {
  const rows = [...candidates, ...unmatched].map((row) => COLUMNS.map((key) => cell(row[key], key)));
  // Without the byte-order mark, Excel would misread any note that is not ASCII.
  const text = "\ufeff" + [COLUMNS, ...rows].map((row) => row.join(",") + "\r\n").join("");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  link.download = name + "_verdicts.csv";
  link.click();
}

const KEYS = {
  s: () => mark("sky"),
  i: () => mark("interference"),
  u: () => mark("unsure"),
  x: () => mark(""),
  arrowright: () => show(current + 1),
  j: () => show(current + 1),
  arrowleft: () => show(current - 1),
  k: () => show(current - 1),
  home: () => show(0),
  end: () => show(candidates.length),
  n: showUnmarked,
  c: () => element("note").focus(),
  d: save,
};

document.addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  if (event.target === element("note")) {
    if (key === "enter" || key === "escape") event.target.blur();
  } else if (key in KEYS && !(event.ctrlKey || event.metaKey || event.altKey)) {
    event.preventDefault();
    // A key that is held down steps on, but must not mark candidates that no one has seen.
    if (!(event.repeat && "siud".includes(key))) KEYS[key]();
  }
});
element("note").addEventListener("input", (event) => {
  candidates[current].note = event.target.value;
  store(candidates[current]);
});
element("save").addEventListener("click", save);
for (const button of document.querySelectorAll("button[value]")) {
  button.addEventListener("click", () => mark(button.value));
}
window.addEventListener("hashchange", showLinked);
window.addEventListener("storage", () => { // the same page is open in another tab
  candidates.forEach((candidate, i) => (restore(candidate), label(i)));
  show(current);
});
candidates.forEach((candidate, i) => {
  restore(candidate);
  candidate.row = element("list").appendChild(make("div", ""));
  candidate.row.setAttribute("role", "option");
  candidate.row.addEventListener("click", () => show(i));
  label(i);
});
showLinked();
