// The day viewer: one episode of a policy, beside the hindsight plan.

// Okabe and Ito's palette, as in the library's other figures.
const COLOUR = { blue: "#0072B2", green: "#009E73", red: "#D55E00", pink: "#CC79A7", orange: "#E69F00", sky: "#56B4E9", ink: "var(--ink)", soft: "var(--soft)" };
const PRICE_COLOURS = ["pink", "green", "orange", "blue", "red", "sky"];

const isZero = (values) => values.every((value) => value === 0);

function line(name, values, colour, extra = {}) {
  return { name, values, colour: COLOUR[colour], kind: "line", ...extra };
}

function balanceMarks({ name, layers, peaks }, log) {
  const flows = { ...log, spilled: log.renewable.map((value, period) => value - log.renewable_used[period]) };
  const stack = layers.map(([flow, direction, side, label, colour]) => {
    const values = flows[flow].map((value) => side * Math.max(direction * value, 0));
    return { name: label, values, colour, kind: "stack" };
  });
  const highest = peaks.map((peak, k) => line(k ? `Peak ${k + 1}` : "Peak import", log[peak], "soft", { dashed: true }));
  return [...stack, line("Load", log[`${name}_load`] ?? [], "ink"), ...highest].filter(({ values }) => !isZero(values));
}

function moneyChart(day, series, currency) {
  if (day.losses === null) {
    return { title: `Paid above hindsight so far (${currency})`, marks: [line("Excess", series[day.behind], "red", { start: 0 })] };
  }
  const values = series[day.losses].map((value) => Math.max(value, 0));
  return { title: `Loss of each period (${currency})`, marks: [{ name: "Loss", values, colour: COLOUR.red, kind: "stack" }] };
}

function dayCharts(day, table, series) {
  const unpack = (places) => Object.fromEntries(Object.entries(places).map(([name, place]) => [name, series[place]]));
  const [own, best, currency] = [unpack(day.policy), unpack(day.hindsight), table.view.currency];
  const band = (field, name, start) =>
    day.bands[field] ? [{ name, values: day.bands[field].map((place) => series[place]), colour: COLOUR.sky, kind: "band", start }] : [];
  const balances = table.carriers.flatMap((carrier) => {
    const sides = [own, best].map((log) => balanceMarks(carrier, log));
    const ends = sides.flatMap(extent);
    const range = [Math.min(...ends), Math.max(...ends)];
    if (!sides.flat().length) return [];
    return ["policy", "hindsight"].map((who, side) => ({ title: `${carrier.label}, ${who} (MW)`, marks: sides[side], range }));
  });
  const against = (field, name, start) => [
    ...band(field, name, start),
    line("Hindsight", best[field], "ink", { dashed: true, start }),
    line("Policy", own[field], "blue", { start }),
  ];
  const stores = table.stores.flatMap(({ name, level, label, title, start, range }) => [
    { title: `${label} ${title}`, marks: against(level, "Envelope", start), range },
    { title: `${label} charging power (MW)`, marks: against(`${name}_power`, "Action envelope") },
  ]);
  const renewable = [...band("renewable", "Flexibility envelope"), line("Available", own.renewable, "green")];
  const prices = table.prices.map(([name, label], k) => line(label, own[name], PRICE_COLOURS[k % PRICE_COLOURS.length]));
  return [
    { ...moneyChart(day, series, currency), wide: true },
    ...balances,
    ...stores,
    ...(isZero(own.renewable) ? [] : [{ title: "Renewable power (MW)", marks: renewable }]),
    { title: `Price (${currency}/MWh)`, marks: prices },
  ];
}

// Draws the day that is wanted, or else the first.
function showDay(panel, table, series, wantedPolicy, wantedDay) {
  const [policy, which, summary, area] = [".policy", ".day", ".summary", ".charts"].map((name) => panel.querySelector(name));
  const { days } = table.rows[offer(policy, table.rows.map(({ label }) => [label, label]), wantedPolicy)];
  const day = days[offer(which, days.map(({ kind, name }) => [kind, name]), wantedDay)];
  const drawn = `${policy.value} ${day.kind} ${innerWidth}`;
  if (area.dataset.drawn === drawn) return;
  area.dataset.drawn = drawn;
  const charts = dayCharts(day, table, series);
  const figures = charts.map((chart) => html("figure", chart.wide ? { class: "wide" } : {}));
  const [periods, losses] = [series[day.policy.price].length, series[day.losses] ?? [0]];
  panel.hidden = false;
  summary.textContent = day.summary;
  // Empty figures would shorten the page for a moment, and so scroll it.
  area.style.minHeight = `${area.offsetHeight}px`;
  area.replaceChildren(...figures);
  let now;
  const point = (period) => {
    now = Math.min(Math.max(period, 0), periods - 1);
    readers.forEach((read) => read(now));
  };
  const readers = charts.map((chart, index) => drawChart(figures[index], chart, periods, table.hours, point));
  area.style.minHeight = "";
  area.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    // With Alt, these keys are the browser's Back and Forward.
    if (!step || event.altKey || event.metaKey) return;
    event.preventDefault();
    point(now + step);
  };
  point(losses.indexOf(Math.max(...losses)));
}
