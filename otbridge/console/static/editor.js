// The editors for routes and trains. The server checks the whole model before it writes the file.

import { ask, byId, cell, make, say } from "./shared.js";

const MOST_ROWS = 200;
const asNumber = (text) => text.trim().replace(",", ".") || null;
const COLUMNS = {
  routes: [
    { key: "length_m", title: "Length (m)", read: asNumber },
    { key: "next", title: "Successors, one a line", read: (text) => text.split("\n").map((line) => line.trim()).filter(Boolean) },
  ],
  trains: [
    { key: "top_speed_kmh", title: "Top speed (km/h)", read: asNumber },
    { key: "category", title: "Category", read: (text) => text.trim() || null },
  ],
};

export class Editor {
  constructor() {
    this.edits = { routes: new Map(), trains: new Map() };
    byId("model-table").onchange = byId("model-filter").oninput = () => this.show();
    byId("save").onclick = () => this.save();
  }

  // It also supplies the IDs that the command form offers.
  async load() {
    this.model = await ask("model");
    const known = { trains: Object.keys(this.model.trains), routes: Object.keys(this.model.routes), stations: this.model.stations };
    for (const [kind, ids] of Object.entries(known)) byId(`known-${kind}`).replaceChildren(...ids.slice(0, 5000).map((value) => make("option", { value })));
    say(byId("model-outcome"), `Saves to ${this.model.file}, for the next start of the bridge.`, "muted");
    this.show();
  }

  show() {
    const [table, wanted] = [byId("model-table").value, byId("model-filter").value.trim()];
    const ids = Object.keys(this.model[table]).filter((id) => id.toLowerCase().includes(wanted.toLowerCase()));
    const titles = [ids.length > MOST_ROWS ? `The first ${MOST_ROWS} of ${ids.length}` : "ID", ...COLUMNS[table].map((column) => column.title)];
    byId("model-head").replaceChildren(make("tr", {}, ...titles.map((title) => make("th", {}, title))));
    const shown = ids.length || !wanted ? ids.slice(0, MOST_ROWS) : [wanted]; // an ID that matches nothing can be added
    byId("model-rows").replaceChildren(...shown.map((id) => this.row(table, id)));
  }

  row(table, id) {
    const isKnown = Object.hasOwn(this.model[table], id);
    const values = this.edits[table].get(id) ?? (isKnown ? { ...this.model[table][id] } : table === "routes" ? { next: [] } : {});
    const row = make("tr", { className: this.edits[table].has(id) ? "edited" : "" }, cell("", isKnown ? id : `${id} (new)`));
    for (const { key, title, read } of COLUMNS[table]) {
      const value = values[key];
      const input = Array.isArray(value) ? make("textarea", { rows: value.length || 1, wrap: "off", value: value.join("\n") }) : make("input", { value: value ?? "" });
      input.setAttribute("aria-label", `${title} of ${id}`);
      input.oninput = () => {
        this.edits[table].set(id, Object.assign(values, { [key]: read(input.value) }));
        row.className = "edited";
      };
      row.append(cell("", input));
    }
    return row;
  }

  async save() {
    try {
      const { file } = await ask("model", { routes: Object.fromEntries(this.edits.routes), trains: Object.fromEntries(this.edits.trains) });
      Object.values(this.edits).forEach((edits) => edits.clear());
      await this.load();
      say(byId("model-outcome"), `Saved ${file}. Start the bridge with --model ${file} to use it.`, "good");
    } catch (error) {
      say(byId("model-outcome"), error.message, "bad");
    }
  }
}
