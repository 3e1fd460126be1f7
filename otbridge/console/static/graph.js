// The time-distance graph: planned lines dashed, actual ones solid up to the clock, and their stairways.
// What a policy expects is dotted, ahead of the clock.

import { Viewport, stroke } from "./canvas.js";
import { byId, clockText, colourOf, make } from "./shared.js";

const NOW_AT = 0.7;
const RECENT_S = 120;
const TOP = 24;
const BOTTOM = 36;
const GRID_STEPS_S = [60, 120, 300, 600, 900, 1800, 3600, 7200, 21600];

export class Graph {
  constructor(page) {
    this.page = page;
    const redraw = () => this.draw();
    this.view = new Viewport(byId("graph"), { left: 150, right: 14, narrowest: 300, widest: 172800, redraw, moved: () => this.follow(false) });
    this.view.to = 3600;
    this.follow(true);
    byId("follow").onclick = () => this.follow(true);
    byId("axis").onchange = byId("stairs").onchange = page.refresh;
  }

  follow(follows) {
    this.follows = follows;
    byId("follow").hidden = follows;
  }

  showAxes(axes) {
    byId("axis").replaceChildren(...axes.map((axis, number) => make("option", { value: number }, axis.name)));
    byId("axis").hidden = axes.length < 2;
  }

  // With a margin, so that a drag shows lines before the next answer comes.
  query() {
    const { from, to } = this.view;
    const margin = (to - from) / 2;
    return { start: from - margin, end: to + margin, axis: byId("axis").value, stairs: byId("stairs").value };
  }

  centreOn(time) {
    const span = this.view.to - this.view.from;
    if (this.follows) Object.assign(this.view, { from: time - NOW_AT * span, to: time + (1 - NOW_AT) * span });
  }

  draw() {
    const { railway, state } = this.page;
    if (!state) return;
    const axis = state.axis ?? railway.axes[byId("axis").value];
    const pen = this.view.begin();
    if (!axis || axis.places.length < 2) return this.view.explain(pen, "The graph begins when a train has called at two stations.");
    this.centreOn(state.time ?? railway.start);
    const reach = Math.max(...axis.places.map(([place]) => place)) || 1;
    this.y = (place) => TOP + (place / reach) * (this.view.height - TOP - BOTTOM);
    this.drawGrid(pen, axis);
    pen.beginPath();
    pen.rect(this.view.left, 0, this.view.width, this.view.height - 14);
    pen.clip();
    this.drawStairways(pen);
    this.drawTrains(pen);
  }

  drawGrid(pen, axis) {
    const { view } = this;
    const step = GRID_STEPS_S.find((seconds) => seconds * view.scale > 62) ?? 86400;
    for (let time = Math.max(Math.ceil(view.from / step) * step, 0); time <= view.to; time += step) {
      stroke(pen, [[view.x(time), TOP], [view.x(time), view.height - BOTTOM]], "#eceff2", 1);
      view.label(pen, clockText(time).slice(0, -3), view.x(time), view.height - 9, "#5f6b76");
    }
    for (const [place, name] of axis.places) {
      const y = this.y(place);
      stroke(pen, [[view.left, y], [view.width - view.right, y]], "#d9dde1", 1);
      view.label(pen, name.length > 24 ? `${name.slice(0, 23)}\u2026` : name, view.left - 6, y, "#1b2229", "right");
    }
  }

  // A place of null breaks a line.
  piecesOf(line) {
    const pieces = [[]];
    for (const [time, place] of line.points) {
      if (place == null) pieces.push([]);
      else pieces.at(-1).push([this.view.x(time), this.y(place)]);
    }
    return pieces;
  }

  drawStairways(pen) {
    const { state } = this.page;
    const categories = new Map(state.lines.map((line) => [line.train, line.category]));
    for (const [train, start, end, low, high, isEstimate] of state.boxes) {
      const box = [this.view.x(start), this.y(low), (end - start) * this.view.scale, this.y(high) - this.y(low)];
      pen.fillStyle = pen.strokeStyle = colourOf(categories.get(train));
      Object.assign(pen, { globalAlpha: isEstimate ? 0.1 : 0.25, lineWidth: 0.6 });
      pen.fillRect(...box);
      pen.globalAlpha = 1;
      pen.setLineDash(isEstimate ? [1, 2] : []);
      pen.strokeRect(...box);
    }
  }

  drawExpected(pen, now) {
    pen.save();
    pen.beginPath();
    pen.rect(now, 0, this.view.width, this.view.height);
    pen.clip();
    for (const line of this.page.state.expected) {
      for (const points of this.piecesOf(line)) stroke(pen, points, colourOf(line.category), 2.2, [1.5, 3.5]);
    }
    pen.restore();
  }

  drawTrains(pen) {
    const { state, selected } = this.page;
    const { view } = this;
    for (const line of state.planned) {
      pen.globalAlpha = line.train === selected ? 1 : 0.7;
      for (const points of this.piecesOf(line)) stroke(pen, points, colourOf(line.category), line.train === selected ? 2 : 1, [5, 3]);
    }
    pen.globalAlpha = 1;
    if (state.time == null) return;
    const now = view.x(state.time);
    stroke(pen, [[now, TOP - 8], [now, view.height - BOTTOM + 8]], "#1b2229", 1);
    this.drawExpected(pen, now);
    const present = new Set(state.trains.map((train) => train.id));
    const labels = [];
    for (const line of state.lines) {
      const [pieces, colour] = [this.piecesOf(line), colourOf(line.category)];
      const points = pieces.flat();
      if (points.length < 2) continue;
      for (const piece of pieces) stroke(pen, piece, colour, line.train === selected ? 4 : 1.8);
      const isHere = present.has(line.train) && line.points.at(-1)[0] > state.time - RECENT_S;
      if (isHere) labels.unshift([line.train, now + 6, points.at(-1)[1], colour, "left"]);
      else labels.push([line.train, points[0][0], points[0][1] + (points.at(-1)[1] >= points[0][1] ? -8 : 8), colour]);
    }
    for (const label of labels) view.label(pen, ...label);
  }
}
