// Wiring. The address holds every choice and the page is drawn from it alone, so a reload, a
// copied link and Back all show what the menus say.

const data = JSON.parse(document.getElementById("data").textContent);
const sections = [...document.querySelectorAll("section.task")];
const links = [...document.querySelectorAll("nav a")];
// A table's folder outlasts a new render. Two forms of one task share it, so the second takes its number.
const folders = data.tables.map(({ view }) => view.address);
const names = folders.map((folder, index) => (folders.indexOf(folder) === index ? folder : sections[index].id));

const choices = () => new URLSearchParams(location.hash.slice(1));
const address = (state) => `#${state}`;

function chosenTable(state) {
  const index = names.indexOf(state.get("task"));
  return index >= 0 ? index : Math.max(sections.findIndex(({ id }) => state.has(id)), 0);
}

function show() {
  const state = choices();
  const chosen = chosenTable(state);
  const [section, table] = [sections[chosen], data.tables[chosen]];
  sections.forEach((each) => (each.hidden = each !== section));
  links.forEach((link) => link.removeAttribute("aria-current"));
  links[chosen]?.setAttribute("aria-current", "true");
  if (!table?.rows.length) return;
  const [ranks, pairs, filter] = [".ranks", ".pairs", ".filter"].map((name) => section.querySelector(name));
  const only = state.get("only") ?? "";
  showPairs(pairs, table.rows, state.get("compare"));
  sortRows(ranks, state.get("sort"));
  sortRows(pairs.querySelector("table"), state.get("sort-pairs"));
  for (const each of [ranks, pairs.querySelector("table")]) filterRows(each, table.rows, only);
  const count = table.rows.filter(({ label }) => passes(label, only)).length;
  filter.querySelector("input").value = only;
  filter.querySelector("output").value = only ? `${count} of ${table.rows.length} policies` : "";
  filter.hidden = table.rows.length < 2;
  if (!table.rows[0].days.length) return;
  showDay(section.querySelector(".viewer"), table, data.series, state.get("policy"), state.get("day"));
}

function choose(name, value) {
  const state = choices();
  const chosen = chosenTable(state);
  state.delete(sections[chosen].id);
  state.set("task", names[chosen]);
  value ? state.set(name, value) : state.delete(name);
  history.replaceState(null, "", address(state));
  show();
}

sections.forEach((section, index) => {
  section.addEventListener("input", ({ target }) => choose(target.name, target.value));
  for (const button of section.querySelectorAll("thead button")) {
    const name = button.closest(".ranks") ? "sort" : "sort-pairs";
    button.addEventListener("click", () => choose(name, nextOrder(button.parentElement)));
  }
  for (const button of section.querySelectorAll(".ranks tbody button")) {
    button.addEventListener("click", () => {
      choose("policy", data.tables[index].rows[button.closest("tr").dataset.row].label);
      section.querySelector(".viewer").scrollIntoView();
      section.querySelector(".policy").focus({ preventScroll: true });
    });
  }
  // No element has this address, so following it does not scroll the other links out of sight.
  links[index].href = address(new URLSearchParams({ task: names[index] }));
});

let drawnWidth = innerWidth;
addEventListener("resize", () => {
  // A phone fires this when its address bar slides away, too.
  if (innerWidth === drawnWidth) return;
  drawnWidth = innerWidth;
  show();
});
addEventListener("hashchange", show);
addEventListener("pageshow", show);
show();
