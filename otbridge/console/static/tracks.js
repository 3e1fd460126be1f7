// The track layout, with what is reserved and occupied, and where each train's head is.

import { Viewport, stroke } from "./canvas.js";
import { byId, colourOf } from "./shared.js";

const COLOURS = { reserved: "#00a878", occupied: "#d7263d" };
const NARROWEST_LANE = 20;

export class Tracks {
  constructor(page) {
    this.page = page;
    this.view = new Viewport(byId("tracks"), { left: 34, right: 34, narrowest: 500, widest: 2e6, redraw: () => this.draw() });
  }

  fit({ bars }) {
    const extreme = (pick, column) => bars.reduce((found, bar) => pick(found, bar[column]), bars[0]?.[column] ?? 0);
    Object.assign(this.view, { from: extreme(Math.min, 0), to: extreme(Math.max, 1) || 1 });
    this.topLane = extreme(Math.min, 2);
    this.lanes = extreme(Math.max, 2) - this.topLane + 1;
  }

  draw() {
    const { railway, state, selected } = this.page;
    if (!state) return;
    const { view } = this;
    const pen = view.begin((this.lanes + 1) * NARROWEST_LANE);
    if (!railway.bars.length) return view.explain(pen, "The tracks need a model with routes. `otbridge learn` makes one from a recording.");
    const laneHeight = Math.min(view.height / (this.lanes + 1), 38);
    const y = (lane) => view.height / 2 + (lane - this.topLane - (this.lanes - 1) / 2 + 0.2) * laneHeight;

    for (const ends of railway.links) {
      const closesARing = ends[1][0] < ends[0][0] - 1500;
      const points = ends.map(([at, lane]) => [view.x(at), y(lane)]);
      if (closesARing) points.splice(1, 0, ...points.map(([x, height], end) => [x + 10 - 20 * end, height + laneHeight / 2]));
      stroke(pen, points, "#aab3bc", 1, closesARing ? [4, 3] : []);
    }
    railway.bars.forEach(([from, to, lane], number) => {
      const colour = COLOURS[state.occupation[number]];
      stroke(pen, [[view.x(from) + 1, y(lane)], [view.x(to) - 1, y(lane)]], colour ?? "#8b96a1", colour ? 4 : 2.5);
    });
    for (const train of state.trains.filter((each) => each.mark)) {
      const [at, lane, sign] = train.mark;
      const [x, size] = [view.x(at), train.id === selected ? 8 : 5.5];
      pen.fillStyle = "#1b2229";
      pen.beginPath();
      for (const [along, across] of [[size, 0], [-size, size], [-size, -size]]) pen.lineTo(x + sign * along, y(lane) + across);
      pen.fill();
      view.label(pen, train.id, x, y(lane) + (sign > 0 ? -11 : 12), colourOf(train.category));
    }
    for (const [station, at, lane, hasChoice] of railway.stations) {
      view.label(pen, station, view.x(at), y(lane) - (hasChoice ? 21 : 11), hasChoice ? "#1b2229" : "#5f6b76");
    }
    for (const [from, to, lane, track] of railway.bars) {
      if (track && (to - from) * view.scale > 40) view.label(pen, track, view.x((from + to) / 2), y(lane) - 8, "#5f6b76");
    }
  }
}
