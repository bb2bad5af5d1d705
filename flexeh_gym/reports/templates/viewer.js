// The day viewer: one episode of a policy, beside the hindsight plan.

// Okabe and Ito's palette, as in the library's other figures.
const COLOUR = { blue: "#0072B2", green: "#009E73", red: "#D55E00", pink: "#CC79A7", band: "#56B4E944", ink: "#1c2530" };

const above = (values) => values.map((value) => Math.max(value, 0));

function line(name, values, colour, extra = {}) {
  return { name, values, colour: COLOUR[colour], kind: "line", ...extra };
}

function balanceMarks(layers, log, load) {
  const flows = { ...log, spilled: log.renewable.map((value, period) => value - log.renewable_used[period]) };
  const stack = layers.map(([flow, direction, side, name, colour]) => {
    const values = flows[flow].map((value) => side * Math.max(direction * value, 0));
    return { name, values, colour, kind: "stack" };
  });
  return [...stack.filter(({ values }) => values.some((value) => value !== 0)), line("Load", load, "ink")];
}

function dayCharts(day, table, series) {
  const unpack = (places) => Object.fromEntries(Object.entries(places).map(([name, place]) => [name, series[place]]));
  const [own, best] = [unpack(day.policy), unpack(day.hindsight)];
  const band = (field, name, start) =>
    day.bands[field] ? [{ name, values: day.bands[field].map((place) => series[place]), colour: COLOUR.band, kind: "band", start }] : [];
  const sideBySide = (name, carrier) => {
    const sides = [own, best].map((log) => balanceMarks(table.layers[carrier], log, log[`${carrier}_load`]));
    const ends = sides.flatMap(extent);
    const range = [Math.min(...ends), Math.max(...ends)];
    return ["policy", "hindsight"].map((who, side) => ({ title: `${name}, ${who} (MW)`, marks: sides[side], range }));
  };
  const against = (field, name, start) => [
    ...band(field, name, start),
    line("Hindsight", best[field], "ink", { dashed: true, start }),
    line("Policy", own[field], "blue", { start }),
  ];
  const level = (title, field, store) => ({
    title,
    marks: against(field, "Envelope", table.start[store]),
    range: [0, table.capacity[store]],
  });
  const currency = table.view.currency ?? "$";
  const losses = day.losses === null ? [] : [series[day.losses]];
  return [
    ...losses.map((values) => ({
      title: `Loss of each period (${currency})`,
      marks: [{ name: "Loss", values: above(values), colour: COLOUR.red, kind: "stack" }],
      wide: true,
    })),
    ...sideBySide("Power", "power"),
    ...sideBySide("Heat", "heat"),
    level("Battery level (MWh)", "battery_level", 0),
    level("Thermal level (MWh)", "thermal_level", 1),
    { title: "Battery charging power (MW)", marks: against("battery_power", "Action envelope") },
    { title: "Thermal charging power (MW)", marks: against("thermal_power", "Action envelope") },
    { title: "Renewable power (MW)", marks: [...band("renewable", "Flexibility envelope"), line("Available", own.renewable, "green")] },
    { title: `Grid price (${currency}/MWh)`, marks: [line("Price", own.price, "pink")] },
  ];
}

// Returns `draw`, for when the viewer appears or changes width, and `choose`, which shows a row.
function setUpViewer(panel, table, series) {
  const [policy, which, summary, area] = [".policy", ".day", ".summary", ".charts"].map((name) => panel.querySelector(name));
  const draw = () => {
    const day = table.rows[policy.value].days[which.value];
    const charts = dayCharts(day, table, series);
    const figures = charts.map((chart) => html("figure", chart.wide ? { class: "wide" } : {}));
    const periods = series[day.policy.price].length;
    summary.textContent = day.summary;
    area.replaceChildren(...figures);
    const point = (period) => readers.forEach((read) => read(period));
    const readers = charts.map((chart, index) => drawChart(figures[index], chart, periods, table.hours, point));
    const losses = series[day.losses] ?? [0];
    point(losses.indexOf(Math.max(...losses)));
  };
  const listDays = () => {
    const [days, before] = [table.rows[policy.value].days, which.selectedIndex];
    offer(which, days.map((day) => day.name));
    which.selectedIndex = Math.min(Math.max(before, 0), days.length - 1);
  };
  const choose = (row) => {
    policy.value = row;
    listDays();
    draw();
  };
  offer(policy, table.rows.map((row) => row.label));
  listDays();
  policy.addEventListener("change", () => choose(policy.value));
  which.addEventListener("change", draw);
  panel.hidden = false;
  return { draw, choose };
}
