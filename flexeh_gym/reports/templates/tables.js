// Sorting, and the table of paired differences.

function sortBy(table, header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = (first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[header.cellIndex]);
    if (a.dataset.key === undefined) return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
    // A missing figure goes last in either direction.
    if (a.dataset.key === "" || b.dataset.key === "") return (a.dataset.key === "") - (b.dataset.key === "");
    return sign * (a.dataset.key - b.dataset.key);
  };
  // Each body is sorted alone, so oracles stay apart.
  for (const body of table.tBodies) body.append(...[...body.querySelectorAll("tr[data-row]")].sort(compare));
}

function makeSortable(table) {
  for (const button of table.tHead.querySelectorAll("button")) {
    button.addEventListener("click", () => sortBy(table, button.parentElement));
  }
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
    html("td", { class: "number", "data-key": gap.low === null ? "" : gap.high - gap.low }, gap.interval),
  );
}

function setUpPairs(panel, rows) {
  const [select, table] = [panel.querySelector("select"), panel.querySelector("table")];
  const show = () => {
    const gaps = rows[select.value].others.flatMap((entry, index) => {
      if (entry === null) return [];
      const [text, interval, verdict, value, low, high] = entry;
      return [{ index, label: rows[index].label, text, interval, verdict, value, low, high }];
    });
    const axis = differenceAxis(gaps);
    const labels = axis.ticks.map((tick) => svg("text", { x: axis.place(tick), y: 16 }, figureText(tick)));
    table.tHead.querySelector(".plot").replaceChildren(svg("svg", {}, ...labels));
    table.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
    table.tBodies[0].replaceChildren(...gaps.map((gap) => differenceRow(gap, axis)));
  };
  offer(select, rows.map((row) => row.label));
  select.addEventListener("change", show);
  panel.hidden = rows.length < 2;
  show();
}
