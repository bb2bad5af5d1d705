// One chart over time. A mark is {name, kind, values, colour}, where kind is one of
//   "stack"  areas piled up from zero, positive and negative values apart
//   "line"   with `dashed` if wanted
//   "band"   whose values are a pair of series
// With `start`, a line or band is a level at the periods' ends, and begins at that value.

const MARGIN = { left: 52, right: 10, top: 8, bottom: 20 };
const HEIGHT = 180;

function roundTicks(low, high) {
  const rough = (high - low || 1) / 5;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const first = Math.floor(low / step + 0.02);
  const last = Math.max(Math.ceil(high / step - 0.02), first + 1);
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

// The lower and the upper edge of each mark. A line's are the same.
function edges(marks) {
  const piles = { up: [], down: [] };
  return marks.map((mark) => {
    if (mark.kind === "band") return mark.values;
    if (mark.kind === "line") return [mark.values, mark.values];
    const pile = mark.values.some((value) => value < 0) ? piles.down : piles.up;
    const base = mark.values.map((_, period) => pile[period] ?? 0);
    return [base, mark.values.map((value, period) => (pile[period] = base[period] + value))];
  });
}

function extent(marks) {
  return edges(marks).flat(2).reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [0, 0]);
}

function shape(mark, d) {
  const path = svg("path", { d, class: `series ${mark.kind}${mark.dashed ? " dashed" : ""}` });
  path.style.setProperty("--colour", mark.colour);
  return path;
}

function clock(hours) {
  const minutes = Math.round(hours * 60);
  const two = (number) => String(Math.floor(number)).padStart(2, "0");
  const day = minutes >= 1440 ? `day ${Math.floor(minutes / 1440) + 1}, ` : "";
  return `${day}${two((minutes / 60) % 24)}:${two(minutes % 60)}`;
}

// The clock at the end of a period, where midnight is 24:00 of the day that ends.
function clockAtEnd(hours) {
  return Math.round(hours * 60) % 1440 ? clock(hours) : clock(hours - 24).replace("00:00", "24:00");
}

function reading(mark, period) {
  if (mark.kind !== "band") return figureText(mark.values[period]);
  return mark.values.map((end) => end[period]).sort((a, b) => a - b).map(figureText).join(" to ");
}

function axes(ticks, x, y, periods, hours) {
  const total = Math.round(periods * hours);
  const every = total <= 24 ? 3 : total <= 72 ? 12 : 24 * Math.ceil(total / 168);
  const parts = ticks.flatMap((tick) => [
    svg("line", { class: tick ? "grid" : "zero", x1: x(0), x2: x(periods), y1: y(tick), y2: y(tick) }),
    svg("text", { x: x(0) - 5, y: y(tick) + 4, "text-anchor": "end" }, figureText(tick)),
  ]);
  for (let hour = 0; hour <= total; hour += every) {
    const place = { x: x(hour / hours), y: HEIGHT - 4, "text-anchor": "middle" };
    parts.push(svg("text", place, hour ? `${hour}` : "0 h"));
  }
  return parts;
}

// Draws into `figure` at its present width, and returns a function that shows one period's values.
function drawChart(figure, { title, marks, range }, periods, hours, point) {
  const width = figure.clientWidth;
  const ticks = roundTicks(...(range ?? extent(marks)));
  const across = (width - MARGIN.left - MARGIN.right) / periods;
  const down = (HEIGHT - MARGIN.top - MARGIN.bottom) / (ticks.at(-1) - ticks[0]);
  const x = (period) => MARGIN.left + period * across;
  const y = (value) => MARGIN.top + (ticks.at(-1) - value) * down;
  const at = (period, value) => `${x(period).toFixed(1)},${y(value).toFixed(1)}`;
  const points = (values, start) =>
    start === undefined
      ? values.flatMap((value, period) => [at(period, value), at(period + 1, value)])
      : [start, ...values].map((value, period) => at(period, value));
  const shapes = edges(marks).map(([low, high], index) => {
    const mark = marks[index];
    const back = mark.kind === "line" ? [] : points(low, mark.start).reverse();
    return shape(mark, `M${[...points(high, mark.start), ...back].join("L")}`);
  });

  const cursor = svg("line", { class: "cursor", y1: MARGIN.top, y2: y(ticks[0]), visibility: "hidden" });
  const frame = { class: "chart", height: HEIGHT, role: "img", "aria-label": title };
  const chart = svg("svg", frame, ...axes(ticks, x, y, periods, hours), ...shapes, cursor);
  const follow = (event) => {
    const period = Math.floor((event.clientX - chart.getBoundingClientRect().left - x(0)) / across);
    point(Math.min(Math.max(period, 0), periods - 1));
  };
  chart.addEventListener("pointermove", follow);
  chart.addEventListener("pointerdown", follow);

  const time = html("span");
  const values = marks.map(() => html("b"));
  const keys = marks.map((mark, index) => {
    const d = mark.kind === "line" ? "M0,5H16" : "M0,0H16V10H0Z";
    return html("li", {}, svg("svg", {}, shape(mark, d)), mark.name, values[index]);
  });
  figure.replaceChildren(html("figcaption", {}, title, time), chart, html("ul", { class: "legend" }, ...keys));

  // A level is read at the end of its period, and a flow over the whole period.
  const isLevel = marks.some((mark) => mark.start !== undefined);
  return (period) => {
    const place = x(period + (isLevel ? 1 : 0.5));
    const end = clockAtEnd((period + 1) * hours);
    fill(cursor, { x1: place, x2: place, visibility: "visible" }, []);
    time.textContent = isLevel ? `at ${end}` : `${clock(period * hours)} to ${end.slice(-5)}`;
    marks.forEach((mark, index) => (values[index].textContent = reading(mark, period)));
  };
}
