// Sorting, the filter, and the table of paired differences.

// `order` is a column's name, after "-" if it descends. Without one, rows are in order of rank.
function sortRows(table, order) {
  const [sign, headers] = [order?.startsWith("-") ? -1 : 1, [...table.tHead.rows[0].cells]];
  const header = headers.find((cell) => cell.textContent === order?.replace(/^-/, ""));
  for (const other of headers) other.removeAttribute("aria-sort");
  header?.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const byColumn = (first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[header.cellIndex]);
    if (a.dataset.key === undefined) return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
    // A missing figure goes last in either direction.
    if (a.dataset.key === "" || b.dataset.key === "") return (a.dataset.key === "") - (b.dataset.key === "");
    return sign * (a.dataset.key - b.dataset.key);
  };
  const compare = (a, b) => (header && byColumn(a, b)) || a.dataset.row - b.dataset.row;
  // Each body is sorted alone, so oracles stay apart.
  for (const body of table.tBodies) body.append(...[...body.querySelectorAll("tr[data-row]")].sort(compare));
}

// The order that a click on `header` asks for.
function nextOrder(header) {
  return (header.getAttribute("aria-sort") === "ascending" ? "-" : "") + header.textContent;
}

// Text as lower-case words, each after a space, so that a search matches only a word's start.
function words(text) {
  return ` ${text.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, " ").trim()}`;
}

// The labels that one term finds. A whole label with its marks finds only itself.
function labelsWith(labels, term) {
  const same = labels.filter((label) => words(label) === words(term));
  if (same.length && /[(,]/.test(term)) return same;
  return labels.filter((label) => words(label).includes(words(term)));
}

// The labels that pass the filter. Commas separate its terms, except inside brackets. A term that
// finds nothing as a phrase, such as "dp mpc", is read as a list of names.
function filterLabels(labels, text) {
  const terms = (text.match(/(?:\([^)]*\)?|[^,(])+/g) ?? []).filter((term) => term.trim());
  if (!terms.length) return labels;
  if (terms.length > 1 && labels.includes(text.trim())) return [text.trim()];
  return terms.flatMap((term) => {
    const asPhrase = labelsWith(labels, term);
    if (asPhrase.length) return asPhrase;
    const names = term.match(/[^\s(]+(?:\s*\([^)]*\)?)?/g) ?? [];
    return names.filter((name) => words(name).trim()).flatMap((name) => labelsWith(labels, name));
  });
}

function filterRows(table, rows, passing) {
  for (const row of table.querySelectorAll("tr[data-row]")) row.hidden = !passing.has(rows[row.dataset.row].label);
  for (const body of table.tBodies) body.hidden = !body.querySelector("tr[data-row]:not([hidden])");
}

// Linear near zero and logarithmic beyond, since differences have both signs and span decades.
function differenceAxis(gaps) {
  const sizes = gaps.map(({ value }) => Math.abs(value)).filter((size) => size > 0);
  const unit = 10 ** Math.floor(Math.log10(Math.max(Math.min(...sizes, 1), 0.01)));
  const bend = (value) => Math.asinh(value / unit);
  const ends = gaps.flatMap(({ value, low, high }) => [value, low, high]).map((end) => bend(end ?? 0));
  const [least, most] = [Math.min(-0.5, ...ends), Math.max(0.5, ...ends)];
  const share = (value) => (bend(value) - least) / (most - least);
  const ticks = [0];
  for (const sign of [-1, 1]) {
    for (let tick = sign * unit, last = 0; share(tick) >= 0 && share(tick) <= 1; tick *= 10) {
      if (Math.abs(share(tick) - share(last)) > 0.17) ticks.push((last = tick));
    }
  }
  return { ticks, place: (value) => `${(6 + 88 * share(value)).toFixed(1)}%` };
}

function differenceRow(gap, { ticks, place }) {
  const marks = ticks.map((tick) => svg("line", { class: tick ? "grid" : "zero", x1: place(tick), x2: place(tick), y2: "100%" }));
  if (gap.low !== null) marks.push(svg("line", { class: "bar", x1: place(gap.low), x2: place(gap.high), y1: "50%", y2: "50%" }));
  if (gap.value !== null) marks.push(svg("circle", { cx: place(gap.value), cy: "50%", r: 3 }));
  return html(
    "tr",
    { class: gap.verdict, "data-row": gap.index },
    html("th", { scope: "row", class: "name" }, gap.label),
    html("td", { class: "word" }, gap.verdict),
    html("td", { class: "number", "data-key": gap.value ?? "" }, gap.text),
    html("td", { class: "plot" }, svg("svg", { "aria-hidden": true }, ...marks)),
    html("td", { class: "number", "data-key": gap.low ?? "" }, gap.interval),
  );
}

function showPairs(panel, rows, wanted) {
  const table = panel.querySelector("table");
  const chosen = offer(panel.querySelector("select"), rows.map(({ label }) => [label, label]), wanted);
  const gaps = rows[chosen].others.flatMap((entry, index) => {
    if (entry === null) return [];
    const [text, interval, verdict, value, low, high] = entry;
    return [{ index, label: rows[index].label, text, interval, verdict, value, low, high }];
  });
  const axis = differenceAxis(gaps);
  const labels = axis.ticks.map((tick) => svg("text", { x: axis.place(tick), y: 16 }, figureText(tick)));
  table.tHead.querySelector(".plot").replaceChildren(svg("svg", {}, ...labels));
  table.tBodies[0].replaceChildren(...gaps.map((gap) => differenceRow(gap, axis)));
  panel.hidden = rows.length < 2;
}
