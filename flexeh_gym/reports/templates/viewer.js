// The day viewer: one episode of a policy, beside the hindsight plan.

// Okabe and Ito's palette, as in the library's other figures.
const COLOUR = {
  blue: "#0072B2", sky: "#56B4E9", green: "#009E73", yellow: "#F0E442", orange: "#E69F00",
  red: "#D55E00", pink: "#CC79A7", spilled: "#D9D9D9", band: "#56B4E944", ink: "#1c2530",
};

const above = (values) => values.map((value) => Math.max(value, 0));
const below = (values) => values.map((value) => Math.min(value, 0));
const negated = (values) => values.map((value) => -value);

function stack(layers) {
  return layers
    .filter(([, values]) => values.some((value) => value !== 0))
    .map(([name, values, colour]) => ({ name, values, colour: COLOUR[colour], kind: "stack" }));
}

function line(name, values, colour, extra = {}) {
  return { name, values, colour: COLOUR[colour], kind: "line", ...extra };
}

function powerMarks(log) {
  const spilled = log.renewable.map((value, period) => value - log.renewable_used[period]);
  const layers = stack([
    ["CHP", log.chp_power, "orange"],
    ["Grid", log.grid_import, "pink"],
    ["Renewables", log.renewable_used, "green"],
    ["Discharge", above(negated(log.battery_power)), "blue"],
    ["Unserved", log.unserved_power, "red"],
    ["Spilled", above(spilled), "spilled"],
    ["Charge", below(negated(log.battery_power)), "sky"],
    ["Dumped", negated(log.dumped_power), "ink"],
  ]);
  return [...layers, line("Load", log.power_load, "ink")];
}

function heatMarks(log) {
  const layers = stack([
    ["CHP", log.chp_heat, "orange"],
    ["Boiler", log.boiler_heat, "yellow"],
    ["Discharge", above(negated(log.thermal_power)), "blue"],
    ["Unserved", log.unserved_heat, "red"],
    ["Charge", below(negated(log.thermal_power)), "sky"],
    ["Dumped", negated(log.dumped_heat), "ink"],
  ]);
  return [...layers, line("Load", log.heat_load, "ink")];
}

function dayCharts(day, table, series) {
  const unpack = (places) => Object.fromEntries(Object.entries(places).map(([name, place]) => [name, series[place]]));
  const [own, best] = [unpack(day.policy), unpack(day.hindsight)];
  const band = (field, name, start) =>
    day.bands[field] ? [{ name, values: day.bands[field].map((place) => series[place]), colour: COLOUR.band, kind: "band", start }] : [];
  const sideBySide = (name, marksOf) => {
    const sides = [marksOf(own), marksOf(best)];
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
  const losses = day.losses === null ? [] : [series[day.losses]];
  return [
    ...losses.map((values) => ({
      title: "Loss of each period ($)",
      marks: [{ name: "Loss", values: above(values), colour: COLOUR.red, kind: "stack" }],
      wide: true,
    })),
    ...sideBySide("Power", powerMarks),
    ...sideBySide("Heat", heatMarks),
    level("Battery level (MWh)", "battery_level", 0),
    level("Thermal level (MWh)", "thermal_level", 1),
    { title: "Battery charging power (MW)", marks: against("battery_power", "Action envelope") },
    { title: "Thermal charging power (MW)", marks: against("thermal_power", "Action envelope") },
    { title: "Renewable power (MW)", marks: [...band("renewable", "Flexibility envelope"), line("Available", own.renewable, "green")] },
    { title: "Grid price ($/MWh)", marks: [line("Price", own.price, "pink")] },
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
