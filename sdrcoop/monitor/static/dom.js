// Updating the page in place. Text only ever goes in through `textContent`, so a name cannot become markup.

const SVG = "http://www.w3.org/2000/svg";

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Give `parent` one child for each item. Children are reused, so that focus and a click in progress survive.
export function setChildren(parent, items, make, update, discard = () => {}) {
  while (parent.children.length > items.length) {
    discard(parent.lastElementChild);
    parent.lastElementChild.remove();
  }
  while (parent.children.length < items.length) parent.append(make());
  items.forEach((item, index) => update(parent.children[index], item, index));
}

export function sparkline() {
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("viewBox", "0 0 100 100");
  svg.setAttribute("preserveAspectRatio", "none");
  svg.setAttribute("aria-hidden", "true");
  svg.append(document.createElementNS(SVG, "path"));
  return svg;
}

// `heights` run from 0 to 1, and a null leaves a gap.
export function setSparkline(svg, heights) {
  const steps = heights.map((height, k) => {
    if (height === null) return "";
    const x = (100 * k) / Math.max(heights.length - 1, 1);
    return `${k && heights[k - 1] !== null ? "L" : "M"}${x.toFixed(1)} ${(95 - 90 * height).toFixed(0)}`;
  });
  const path = steps.join("");
  if (svg.firstChild.getAttribute("d") !== path) svg.firstChild.setAttribute("d", path);
}
