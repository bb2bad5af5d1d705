// Building elements. Text goes in as text nodes only, so no name can become markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// Fills a menu with [value, text] pairs, and returns the place of `wanted`, or else of the first.
function offer(select, choices, wanted) {
  const same = choices.length === select.length && choices.every(([, text], k) => select[k].textContent === text);
  // Replacing the options would close the menu under the keyboard.
  if (!same) select.replaceChildren(...choices.map(([value, text]) => html("option", { value }, text)));
  return (select.selectedIndex = Math.max(choices.findIndex(([value]) => value === wanted), 0));
}

function figureText(value) {
  const digits = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return (Number(value.toFixed(6)) + 0).toLocaleString("en-US", digits);
}
