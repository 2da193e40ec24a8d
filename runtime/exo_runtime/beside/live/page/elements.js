// All that comes from the device goes into the page as text, never as markup.

const $ = (id) => document.getElementById(id);
const spaced = (name) => name.replaceAll("_", " ");

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Only on a change, or a screen reader would repeat it ten times a second.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function tableRow(name, ...cells) {
  const filled = cells.map((cell) => (cell instanceof Node ? cell : element("td", {}, cell)));
  return element("tr", {}, element("th", {scope: "row"}, name), ...filled);
}
