// The tables of trains, decisions, checks and messages.

import { byId, cell, clockText, colourOf, delayText, fill, make } from "./shared.js";

const MOST_TRAINS = 150;
const LATE_S = 300;
const SENDERS = { opentrack: "OpenTrack", policy: "policy", bridge: "bridge", hand: "by hand" };

function whereIs(train) {
  if (train.station) return `at ${train.station}`;
  const place = train.next ? `before ${train.next}` : train.last ? `after ${train.last}` : "entering";
  return train.halted && train.last ? `standing ${place}` : place;
}

function trainRow(train, isSelected) {
  const name = cell("tight", train.id);
  name.style.color = colourOf(train.category);
  const intents = train.intents.map(({ policy, action, station, reason }) =>
    make("div", { className: "why" }, `${policy}: ${action}${station ? ` at ${station}` : ""}, as ${reason}`));
  const row = make("tr", { className: isSelected ? "selected" : intents.length ? "held" : "" }, name,
    cell(train.delay_s > LATE_S ? "number bad" : "number", delayText(train.delay_s)),
    cell("number", train.speed_kmh?.toFixed(0) ?? ""),
    cell("", whereIs(train), ...intents));
  row.dataset.train = train.id;
  return row;
}

// Those under a policy's control first, then the latest: what a dispatcher looks for.
export function showTrains(trains, selected) {
  const wanted = byId("train-filter").value.trim().toLowerCase();
  const shown = trains.filter((train) => train.id.toLowerCase().includes(wanted));
  shown.sort((a, b) => Math.sign(b.intents.length) - Math.sign(a.intents.length) || Math.trunc(b.delay_s / 60) - Math.trunc(a.delay_s / 60));
  byId("train-count").textContent = shown.length > MOST_TRAINS || wanted ? `${Math.min(shown.length, MOST_TRAINS)} of ${trains.length}` : trains.length;
  fill(byId("trains"), [shown.slice(0, MOST_TRAINS), selected], ([rows]) => rows.map((train) => trainRow(train, train.id === selected)));
}

export function showDecisions(decisions) {
  fill(byId("decisions"), decisions, () => decisions.length ? decisions.map(({ time, policy, action, train, station, reason }) => {
    const what = [action === "note" ? null : action, train, station && `at ${station}`].filter(Boolean).join(" ");
    return make("tr", {}, cell("tight muted", clockText(time)),
      cell("", make("strong", {}, what), make("span", { className: "muted" }, ` ${policy}`), make("div", {}, reason)));
  }) : [make("tr", {}, cell("muted", "None so far."))]);
}

const OUTCOME_TONES = { refuted: "bad", confirmed: "good", "never tried": "muted" };

export function showAssumptions(assumptions, isMock) {
  byId("peer").textContent = isMock ? "otbridge's mock, which is not OpenTrack" : "OpenTrack";
  const rank = (each) => Object.keys(OUTCOME_TONES).indexOf(each.outcome);
  fill(byId("assumptions"), assumptions, () => assumptions.length ? assumptions.toSorted((a, b) => rank(a) - rank(b)).map(({ claim, outcome, evidence }) =>
    make("tr", {}, cell(`tight ${OUTCOME_TONES[outcome]}`, outcome), cell("", claim, evidence ? make("div", { className: "why" }, evidence) : null)),
  ) : [make("tr", {}, cell("muted", "Assumptions are checked only in a live run."))]);
}

function fitRow({ title, checked, differing, examples, evidence }) {
  const outcome = cell(`tight ${differing ? "bad" : "good"}`, differing ? `${differing} of ${checked} differ` : `${checked} of ${checked} fit`);
  const details = [examples.join("; "), evidence].filter(Boolean).map((text) => make("div", { className: "why" }, text));
  return make("tr", {}, outcome, cell("", title, ...details));
}

export function showModelFit(fits) {
  fill(byId("model-fit"), fits, () => fits.length ? fits.map(fitRow) : [make("tr", {}, cell("muted", "Nothing has been compared. That needs a model and a run."))]);
}

export function messageQuery() {
  const routine = byId("message-routine").checked ? "1" : "";
  return { sender: byId("message-sender").value, text: byId("message-filter").value, routine };
}

export function showMessages(messages) {
  fill(byId("message-rows"), messages, () => messages.map(({ time, sender, xml, outcome }) =>
    make("tr", { className: sender }, cell("tight muted", clockText(time)), cell("tight", SENDERS[sender]),
      cell("", make("code", {}, xml), outcome === "confirmed" ? null : make("span", { className: "why" }, ` ${outcome}`)))));
}
