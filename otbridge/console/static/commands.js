// The command tree, and the form that makes a command's XML.

import { ask, byId, make, say } from "./shared.js";

const OUTCOMES = {
  confirmed: "Sent, and OpenTrack answered. It answers even if an ID is wrong, so look for the effect.",
  unconfirmed: "Sent, but not answered. Some versions of OpenTrack never answer.",
  rejected: "OpenTrack answered with an error.",
};
const ID_LISTS = [[/trainID$/i, "known-trains"], [/routeID$/i, "known-routes"], [/stationID$/, "known-stations"]];

function field({ name, json_type: type, required, unit }) {
  const input = type === "boolean"
    ? make("select", { name }, ...[["", ""], ["1", "yes"], ["0", "no"]].map(([value, text]) => make("option", { value }, text)))
    : make("input", { name, autocomplete: "off", placeholder: unit === "s since midnight" ? "06:30:00, or seconds" : "" });
  const list = ID_LISTS.find(([pattern]) => pattern.test(name));
  if (list) input.setAttribute("list", list[1]);
  const notes = [unit, required ? null : "optional"].filter(Boolean).join(", ");
  return make("label", {}, name, make("span", { className: "muted" }, notes && ` (${notes})`), input);
}

export class Commands {
  constructor(page) {
    this.page = page;
    this.previews = 0;
    byId("command-search").oninput = () => this.showTree();
    byId("command-fields").oninput = () => (this.previewed = this.preview());
    byId("command-form").onsubmit = (event) => {
      event.preventDefault();
      this.send();
    };
  }

  showTree() {
    const words = byId("command-search").value.toLowerCase().split(/\s+/);
    const topics = new Map();
    for (const command of this.page.railway.commands) {
      if (!words.every((word) => `${command.name} ${command.help}`.toLowerCase().includes(word))) continue;
      if (!topics.has(command.topic)) topics.set(command.topic, make("details", { open: true }, make("summary", {}, command.topic)));
      const className = command === this.command ? "selected" : "";
      topics.get(command.topic).append(make("button", { className, title: command.help, onclick: () => this.choose(command) }, command.name));
    }
    byId("command-tree").replaceChildren(...topics.values());
  }

  choose(command) {
    this.command = command;
    byId("command-name").textContent = command.name;
    byId("command-help").textContent = command.help.replaceAll("`", "");
    byId("command-fields").replaceChildren(...command.attributes.map(field));
    const train = byId("command-form").elements.trainID;
    if (train) train.value = this.page.selected ?? "";
    this.showTree();
    this.previewed = this.preview();
  }

  // While the form is incomplete, the XML shows what is still to be filled in.
  async preview() {
    const { name, attributes } = this.command;
    const typed = Object.fromEntries([...new FormData(byId("command-form"))].filter(([, value]) => value.trim()));
    const mine = ++this.previews;
    const missing = attributes.filter((each) => each.required && !(each.name in typed)).map((each) => each.name);
    let answer = { xml: `<${name}${attributes.filter((each) => each.required).map((each) => ` ${each.name}=""`).join("")}/>` };
    if (!missing.length) answer = await ask("preview", { name, attributes: typed }).catch((error) => ({ ...answer, error: error.message }));
    if (mine !== this.previews) return;
    byId("command-xml").value = answer.xml;
    say(byId("command-outcome"), answer.error ?? (missing.length ? `Still needed: ${missing.join(", ")}.` : ""), answer.error ? "bad" : "muted");
  }

  async send() {
    await this.previewed;
    try {
      const { outcome, doubts } = await ask("send", { xml: byId("command-xml").value });
      say(byId("command-outcome"), [OUTCOMES[outcome], ...doubts].join("\n"), doubts.length || outcome === "rejected" ? "bad" : "good");
    } catch (error) {
      say(byId("command-outcome"), `Not sent: ${error.message}`, "bad");
    }
  }
}
