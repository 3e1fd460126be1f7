// The clock, the state of the connection, and the controls for a live run or a replay.

import { ask, byId, clockText, fill, make, say } from "./shared.js";

const PLAYBACK_RATE = 60;
const TONES = { running: "good", silent: "bad", "OpenTrack has vanished": "bad" };

export class Header {
  constructor(page) {
    this.page = page;
    for (const action of ["start", "pause", "step"]) byId(action).onclick = () => this.act(action, {});
    byId("stop").onclick = () => confirm("End this run?") && this.act("stop", {});
    byId("rate").onchange = (event) => this.act("rate", { rate: event.target.value });
    byId("slider").oninput = () => page.refresh();
    byId("play").onclick = () => this.play(!this.playedAt);
  }

  async act(action, body) {
    this.trouble = await ask(action, body).then(() => null, (error) => error.message);
    this.page.refresh();
  }

  play(plays) {
    this.playedAt = plays ? performance.now() : null;
    byId("play").textContent = plays ? "Pause" : "Play";
  }

  // The time that a replay is to show.
  replayTime() {
    const slider = byId("slider");
    if (!slider.max) return "";
    if (this.playedAt) {
      slider.value = Number(slider.value) + ((performance.now() - this.playedAt) / 1000) * PLAYBACK_RATE;
      this.play(Number(slider.value) < Math.floor(slider.max));
    }
    return slider.value;
  }

  show(state) {
    const isLive = state.mode === "live";
    byId("clock").textContent = clockText(state.time);
    say(byId("run-state"), state.run, `badge ${TONES[state.run] ?? ""}`);
    byId("live-controls").hidden = byId("send").disabled = !isLive;
    byId("replay-controls").hidden = isLive;
    if (isLive) this.showLive(state);
    else if (!byId("slider").max) Object.assign(byId("slider"), { min: state.span[0], max: state.span[1], value: state.time });
    fill(byId("policies"), state.policies, (policies) => policies.map(({ name, on, error }) => {
      const onchange = (event) => this.act("policy", { name, on: event.target.checked });
      return make("label", { className: error ? "row bad" : "row" }, make("input", { type: "checkbox", checked: on, disabled: !isLive, onchange }), name);
    }));
    const failures = state.policies.filter((policy) => policy.error).map(({ name, error }) => `${name} failed and is off: ${error}`);
    this.notify([this.trouble, ...failures, ...state.warnings]);
  }

  showLive({ run, link }) {
    const [isMoving, isPaused] = [run === "running" || run === "silent", run === "paused"];
    const enabled = { start: run !== "running", pause: isMoving, step: !isMoving, stop: isMoving || isPaused };
    for (const [action, isEnabled] of Object.entries(enabled)) byId(action).disabled = !isEnabled;
    byId("start").textContent = isPaused ? "Resume" : "Start";
    const commands = { true: "connected", false: "unreachable", null: "not tried" }[link.reachable];
    const events = (link.heard ? "arriving" : "none yet") + (link.unreadable ? `, ${link.unreadable} unreadable` : "");
    say(byId("link"), `Events on ${link.listen}: ${events}\nCommands to ${link.opentrack}: ${commands}, ${link.sync}`, link.reachable === false ? "bad push" : "muted push");
  }

  showLost(error) {
    say(byId("run-state"), "no bridge", "badge bad");
    this.notify([`The bridge does not answer (${error.message}). Trying again\u2026`]);
  }

  notify(lines) {
    byId("notice").textContent = lines.filter(Boolean).join("\n");
    byId("notice").hidden = !byId("notice").textContent;
  }
}
