// The time-distance graph: planned lines dotted, actual ones solid up to the clock.

import { Viewport, stroke } from "./canvas.js";
import { byId, clockText, colourOf, make } from "./shared.js";

const NOW_AT = 0.7;
const TOP = 18;
const BOTTOM = 30;
const GRID_STEPS_S = [60, 120, 300, 600, 900, 1800, 3600, 7200, 21600];

export class Graph {
  constructor(page) {
    this.page = page;
    const redraw = () => this.draw();
    this.view = new Viewport(byId("graph"), { left: 150, right: 14, narrowest: 300, widest: 172800, redraw, moved: () => this.follow(false) });
    this.view.to = 3600;
    this.follow(true);
    byId("follow").onclick = () => this.follow(true);
    byId("axis").onchange = redraw;
  }

  follow(follows) {
    this.follows = follows;
    byId("follow").hidden = follows;
  }

  showAxes(axes) {
    byId("axis").replaceChildren(...axes.map((axis, number) => make("option", { value: number }, axis.name)));
    byId("axis").hidden = axes.length < 2;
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
    this.centreOn(state.time ?? railway.planned[0]?.points[0]?.[1] ?? 0);
    const reach = Math.max(...axis.places.map(([, place]) => place)) || 1;
    this.perUnit = (this.view.height - TOP - BOTTOM) / reach;
    this.rows = new Map();
    for (const [station, place] of axis.places) this.rows.set(station, [...(this.rows.get(station) ?? []), TOP + place * this.perUnit]);
    this.arms = new Map(axis.places.map(([, place], number) => [TOP + place * this.perUnit, axis.arms[number]]));
    this.drawGrid(pen, axis);
    pen.beginPath();
    pen.rect(this.view.left, 0, this.view.width, this.view.height - 14);
    pen.clip();
    this.drawTrains(pen, axis);
  }

  drawGrid(pen, axis) {
    const { view } = this;
    const step = GRID_STEPS_S.find((seconds) => seconds * view.scale > 62) ?? 86400;
    for (let time = Math.max(Math.ceil(view.from / step) * step, 0); time <= view.to; time += step) {
      stroke(pen, [[view.x(time), TOP], [view.x(time), view.height - BOTTOM]], "#eceff2", 1);
      view.label(pen, clockText(time).slice(0, -3), view.x(time), view.height - 9, "#5f6b76");
    }
    for (const [, place, name] of axis.places) {
      const y = TOP + place * this.perUnit;
      stroke(pen, [[view.left, y], [view.width - view.right, y]], "#d9dde1", 1);
      view.label(pen, name.length > 24 ? `${name.slice(0, 23)}\u2026` : name, view.left - 6, y, "#1b2229", "right");
    }
  }

  // A station can have several rows. A train runs between the nearest two of one arm, and else stays on the one that it is on.
  rowsBetween(before, station, here) {
    const pairs = this.rows.get(before).flatMap((start) => this.rows.get(station).map((end) => [start, end]));
    const cost = ([start, end]) => (this.arms.get(start) === this.arms.get(end) ? 0 : 1e6) + Math.abs(end - start) + (start === here ? 0 : 0.001);
    return pairs.reduce((best, pair) => (cost(pair) < cost(best) ? pair : best));
  }

  piecesOf(line) {
    const points = line.points.filter(([station]) => this.rows.has(station));
    const pieces = [points.slice(0, 1).map(([station, time]) => [this.view.x(time), this.rows.get(station)[0]])];
    points.slice(1).forEach(([station, time], number) => {
      const [x, here] = pieces.at(-1).at(-1);
      const [start, end] = this.rowsBetween(points[number][0], station, here);
      if (start !== here) pieces.push([[x, start]]);
      pieces.at(-1).push([this.view.x(time), end]);
    });
    return pieces;
  }

  // The row that a train has come from, and where it is now: at its station, or so far before its next.
  headOf(train, axis, here) {
    if (this.rows.has(train.station)) return this.rowsBetween(train.station, train.station, here);
    if (!this.rows.has(train.last) || !this.rows.has(train.next) || train.to_next_m == null || !axis.in_km) return null;
    const [last, next] = this.rowsBetween(train.last, train.next, here);
    return [last, next - Math.sign(next - last) * Math.min((train.to_next_m / 1000) * this.perUnit, Math.abs(next - last))];
  }

  drawTrains(pen, axis) {
    const { railway, state, selected } = this.page;
    const { view } = this;
    for (const line of railway.planned) {
      if (line.points.length < 2 || line.points[0][1] > view.to || line.points.at(-1)[1] < view.from) continue;
      pen.globalAlpha = line.train === selected ? 1 : 0.55;
      for (const points of this.piecesOf(line)) stroke(pen, points, colourOf(line.category), line.train === selected ? 2 : 1, [2, 3]);
    }
    pen.globalAlpha = 1;
    if (state.time == null) return;
    const now = view.x(state.time);
    stroke(pen, [[now, TOP - 8], [now, view.height - BOTTOM + 8]], "#1b2229", 1);
    const present = new Map(state.trains.map((train) => [train.id, train]));
    const labels = [];
    for (const line of state.lines) {
      const [pieces, train, colour] = [this.piecesOf(line), present.get(line.train), colourOf(line.category)];
      const last = pieces.at(-1);
      const [from, head] = (train && last.length && this.headOf(train, axis, last.at(-1)[1])) || [];
      if (head != null && from !== last.at(-1)[1]) pieces.push([[last.at(-1)[0], from]]);
      if (head != null) pieces.at(-1).push([now, head]);
      const points = pieces.find((piece) => piece.length > 1);
      if (!points) continue;
      for (const piece of pieces) stroke(pen, piece, colour, line.train === selected ? 4 : 1.8);
      const runsDown = points.at(-1)[1] >= points[0][1];
      if (head != null) labels.unshift([line.train, now + 6, head, colour, "left"]);
      else labels.push([line.train, points[0][0], points[0][1] + (runsDown ? -8 : 8), colour]);
    }
    for (const label of labels) view.label(pen, ...label);
  }
}
