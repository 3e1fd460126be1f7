// Asks the bridge for its state, shows it, rests, and asks again.

import { Commands } from "./commands.js";
import { Editor } from "./editor.js";
import { Graph } from "./graph.js";
import { Header } from "./header.js";
import { messageQuery, showAssumptions, showDecisions, showMessages, showModelFit, showTrains } from "./lists.js";
import { ask, byId, setColours } from "./shared.js";
import { Tracks } from "./tracks.js";

const RETRY_MS = 1000;
const page = { railway: null, state: null, selected: null, view: "overview", isStale: true, wake() {} };
page.refresh = () => {
  page.isWanted = true;
  page.wake();
};
const [header, graph, tracks, commands] = [Header, Graph, Tracks, Commands].map((Part) => new Part(page));
const editor = new Editor();

function draw() {
  graph.draw();
  tracks.draw();
  showTrains(page.state.trains, page.selected);
  showDecisions(page.state.decisions);
  showModelFit(page.state.fit);
  showAssumptions(page.state.assumptions, page.state.link?.is_mock);
  if (page.state.messages) showMessages(page.state.messages);
}

function showView(view) {
  page.view = view;
  for (const tab of document.querySelectorAll("[role=tab]")) {
    tab.setAttribute("aria-selected", tab.dataset.view === view);
    byId(tab.dataset.view).hidden = tab.dataset.view !== view;
  }
  byId("right").classList.toggle("wide", view !== "overview");
  if (view === "commands" || view === "model") editor.load().catch((error) => header.showLost(error));
  page.refresh();
}

async function loadRailway() {
  const railway = await ask("railway");
  Object.assign(page, { railway, state: null, isStale: false });
  setColours(railway);
  byId("model-name").textContent = railway.name;
  graph.showAxes(railway.axes);
  tracks.fit(railway);
  commands.showTree();
}

async function update() {
  if (page.isStale) await loadRailway(); // a bridge that has come back may have another model
  const at = header.replayTime();
  if (at) graph.centreOn(Number(at));
  const query = { at, ...graph.query(), ...(page.view === "messages" ? messageQuery() : {}) };
  page.state = await ask(`state?${new URLSearchParams(query)}`);
  header.show(page.state);
  draw();
  page.isWanted ||= graph.view.from < query.start || graph.view.to > query.end; // the clock has leapt
  return page.state.restMs;
}

async function keepUpdating() {
  for (;;) {
    page.isWanted = false;
    let restMs = RETRY_MS;
    try {
      if (!document.hidden) restMs = await update();
    } catch (error) {
      page.isStale = true;
      header.showLost(error);
    }
    if (!page.isWanted) await new Promise((resolve) => setTimeout((page.wake = resolve), restMs));
  }
}

for (const tab of document.querySelectorAll("[role=tab]")) tab.onclick = () => showView(tab.dataset.view);
for (const id of ["train-filter", "message-sender", "message-filter", "message-routine"]) byId(id).oninput = page.refresh;
byId("trains").onpointerdown = (event) => {
  const train = event.target.closest("tr")?.dataset.train;
  page.selected = train === page.selected ? null : train;
  draw();
};
history.replaceState(null, "", location.pathname); // the token is in a cookie by now
showView("overview");
keepUpdating();
