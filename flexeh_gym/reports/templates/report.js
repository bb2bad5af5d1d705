// Wiring: one task is on show at a time, and the address remembers which.

const data = JSON.parse(document.getElementById("data").textContent);
const sections = [...document.querySelectorAll("section.task")];
const links = [...document.querySelectorAll("nav a")];

const viewers = sections.map((section, index) => {
  const table = data.tables[index];
  if (!table.rows.length) return null;
  const panel = section.querySelector(".viewer");
  const viewer = setUpViewer(panel, table, data.series);
  setUpPairs(section.querySelector(".pairs"), table.rows);
  section.querySelectorAll("table").forEach(makeSortable);
  for (const button of section.querySelectorAll(".ranks tbody button")) {
    button.addEventListener("click", () => {
      viewer.choose(button.closest("tr").dataset.row);
      panel.scrollIntoView();
    });
  }
  return viewer;
});

function showTask() {
  const chosen = Math.max(sections.findIndex((section) => `#${section.id}` === location.hash), 0);
  sections.forEach((section, index) => (section.hidden = index !== chosen));
  links.forEach((link) => link.removeAttribute("aria-current"));
  links[chosen]?.setAttribute("aria-current", "true");
  viewers[chosen]?.draw();
}

for (const link of links) {
  link.addEventListener("click", (event) => {
    // Following the link would scroll the other tasks' links out of sight.
    event.preventDefault();
    history.replaceState(null, "", link.hash);
    showTask();
  });
}
addEventListener("hashchange", showTask);

let drawnWidth = innerWidth;
addEventListener("resize", () => {
  // A phone fires this when its address bar slides away, too.
  if (innerWidth === drawnWidth) return;
  drawnWidth = innerWidth;
  showTask();
});
showTask();
