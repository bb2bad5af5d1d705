// Connects the controls to the tables and charts. The address holds every choice, and the page is
// drawn from the address alone, so a reload, a copied link and Back all restore the same view.

const data = JSON.parse(document.getElementById("data").textContent);
const sections = [...document.querySelectorAll("section.task")];
const links = [...document.querySelectorAll("nav a")];
const notice = document.getElementById("notice");
// A table is addressed by its folder, which stays the same when the board is rendered again. Two
// versions of one task share a folder, so the second is addressed by its number.
const folders = data.tables.map(({ view }) => view.address);
const names = folders.map((folder, index) => (folders.indexOf(folder) === index ? folder : sections[index].id));

const choices = () => new URLSearchParams(location.hash.slice(1));
const address = (state) => `#${state}`;

function chosenTable(state) {
  const index = names.indexOf(state.get("task"));
  return index >= 0 ? index : Math.max(sections.findIndex(({ id }) => state.has(id)), 0);
}

// What the address asks for that the report does not have, as [key, sentence] pairs.
function absentChoices(state) {
  const task = state.get("task");
  if (task !== null && !names.includes(task)) {
    return [["task", `This report has no table “${task}”, so it shows its first table.`]];
  }
  const rows = data.tables[chosenTable(state)]?.rows ?? [];
  const rowOf = (key) => rows.find(({ label }) => label === state.get(key));
  const absent = ["policy", "compare"]
    .filter((key) => state.has(key) && !rowOf(key))
    .map((key) => [key, `This table has no policy “${state.get(key)}”.`]);
  const days = (rowOf("policy") ?? rows[0])?.days ?? [];
  if (!days.length && rowOf("policy")) {
    absent.push(["policy", "The report shows no day of this site, because that would pass on its downloaded data."]);
  } else if (state.has("day") && !days.some(({ kind }) => kind === state.get("day"))) {
    absent.push(["day", `The report has no day “${state.get("day")}” for this policy.`]);
  }
  return absent;
}

function show() {
  const state = choices();
  const chosen = chosenTable(state);
  const [section, table] = [sections[chosen], data.tables[chosen]];
  sections.forEach((each) => (each.hidden = each !== section));
  links.forEach((link) => link.removeAttribute("aria-current"));
  links[chosen]?.setAttribute("aria-current", "true");
  notice.textContent = absentChoices(state).map(([, sentence]) => sentence).join(" ");
  notice.hidden = !notice.textContent;
  if (!table?.rows.length) return;
  const [ranks, pairs, filter] = [".ranks", ".pairs", ".filter"].map((name) => section.querySelector(name));
  const only = state.get("only") ?? "";
  showPairs(pairs, table.rows, state.get("compare"));
  sortRows(ranks, state.get("sort"));
  sortRows(pairs.querySelector("table"), state.get("sort-pairs"));
  const passing = new Set(filterLabels(table.rows.map(({ label }) => label), only));
  for (const each of [ranks, pairs.querySelector("table")]) filterRows(each, table.rows, passing);
  const count = table.rows.filter(({ label }) => passing.has(label)).length;
  filter.querySelector("input").value = only;
  filter.querySelector("output").value = only ? `${count} of ${table.rows.length} policies` : "";
  filter.hidden = table.rows.length < 2;
  if (!table.rows[0].days.length) return;
  const viewer = section.querySelector(".viewer");
  showDay(viewer, table, data.series, state.get("policy"), state.get("day"));
  const [policy, day] = [".policy", ".day"].map((name) => viewer.querySelector(name).value);
  viewer.querySelector("a").href = address(new URLSearchParams({ task: names[chosen], policy, day }));
}

// Scrolls to the day that the address names, or to the notice that says what is absent.
function scrollToChoice() {
  const state = choices();
  if (!notice.hidden) notice.scrollIntoView();
  else if (state.has("policy") || state.has("day")) sections[chosenTable(state)].querySelector(".viewer").scrollIntoView();
}

// A history entry is marked once it has been shown. On a marked one, the browser restores the scroll position.
const VISITED = { visited: true };

function arrive() {
  show();
  if (history.state?.visited) return;
  history.replaceState(VISITED, "");
  scrollToChoice();
}

// With `newEntry`, Back undoes the choice.
function choose(name, value, newEntry = false) {
  const state = choices();
  const chosen = chosenTable(state);
  for (const [key] of absentChoices(state)) state.delete(key);
  state.delete(sections[chosen].id);
  state.set("task", names[chosen]);
  if (value) state.set(name, value);
  else state.delete(name);
  if (newEntry) history.pushState(VISITED, "", address(state));
  else history.replaceState(VISITED, "", address(state));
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
      choose("policy", data.tables[index].rows[button.closest("tr").dataset.row].label, true);
      scrollToChoice();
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
addEventListener("hashchange", arrive);
addEventListener("pageshow", arrive);
show();
