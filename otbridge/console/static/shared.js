// Helpers for all parts of the page. Names come from the wire, so they go into it only as text.

export const byId = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child != null));
  return node;
}

export const cell = (className, ...children) => make("td", { className }, ...children);

// Leaves the node alone while its data is unchanged, so that text can be selected and boxes ticked.
export function fill(node, data, build) {
  const key = JSON.stringify(data);
  if (node.shownKey !== key) {
    node.shownKey = key;
    node.replaceChildren(...build(data));
  }
}

export function say(node, text, tone = "") {
  node.textContent = text;
  node.className = tone;
}

export async function ask(path, body) {
  const options = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`api/${path}`, { ...options, signal: AbortSignal.timeout(30000) });
  const isJson = response.headers.get("Content-Type")?.includes("json");
  const answer = isJson ? await response.json() : { error: await response.text() };
  if (!response.ok) throw new Error(answer.error);
  return Object.assign(answer, { restMs: Number(response.headers.get("X-Rest-Ms")) });
}

const twoDigits = (number) => String(Math.floor(number)).padStart(2, "0");

export function clockText(seconds) {
  return seconds == null ? "--:--:--" : [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(twoDigits).join(":");
}

export function delayText(seconds) {
  const size = Math.abs(seconds);
  return `${seconds > 0 ? "+" : seconds < 0 ? "\u2212" : ""}${Math.floor(size / 60)}:${twoDigits(size % 60)}`;
}

// The bridge gives the colours, so that they are those of its reports.
let colours = [];
const categories = new Map();

export function setColours(railway) {
  colours = railway.colours;
  categories.clear();
  railway.categories.forEach(colourOf);
}

export function colourOf(category) {
  if (!categories.has(category)) categories.set(category, colours[categories.size % colours.length]);
  return categories.get(category);
}
