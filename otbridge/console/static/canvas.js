// A canvas that fills its box, and whose horizontal range is moved by dragging and zoomed by scrolling.

export class Viewport {
  constructor(canvas, { left, right, narrowest, widest, redraw, moved = () => {} }) {
    Object.assign(this, { canvas, left, right, from: 0, to: 1 });
    new ResizeObserver(redraw).observe(canvas.parentElement);
    canvas.addEventListener("wheel", (event) => {
      if (canvas.offsetHeight > canvas.parentElement.clientHeight + 2 && !event.ctrlKey) return; // it scrolls instead
      event.preventDefault();
      const span = this.to - this.from;
      const factor = Math.min(Math.max(event.deltaY > 0 ? 1.2 : 1 / 1.2, narrowest / span), widest / span);
      const anchor = this.from + (event.offsetX - this.left) / this.scale;
      this.from = anchor - (anchor - this.from) * factor;
      this.to = this.from + span * factor;
      redraw();
    }, { passive: false });
    canvas.addEventListener("pointermove", (event) => {
      if (event.buttons !== 1 || !event.movementX) return;
      const shift = event.movementX / this.scale;
      this.from -= shift;
      this.to -= shift;
      moved();
      redraw();
    });
  }

  get scale() {
    return (this.width - this.left - this.right) / (this.to - this.from);
  }

  x(value) {
    return this.left + (value - this.from) * this.scale;
  }

  // A cleared drawing context, at least this high.
  begin(leastHeight = 0) {
    const box = this.canvas.parentElement;
    this.width = box.clientWidth;
    this.height = Math.max(box.clientHeight, leastHeight);
    Object.assign(this.canvas, { width: this.width * devicePixelRatio, height: this.height * devicePixelRatio });
    Object.assign(this.canvas.style, { width: `${this.width}px`, height: `${this.height}px` });
    const pen = this.canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "11px system-ui, sans-serif";
    this.labels = [];
    return pen;
  }

  // Writes a label unless it would cover an earlier one.
  label(pen, text, x, y, colour, align = "center") {
    const width = pen.measureText(text).width;
    const left = align === "center" ? x - width / 2 : align === "right" ? x - width : x;
    if (this.labels.some((other) => Math.abs(other.y - y) < 11 && left < other.right + 2 && left + width > other.left - 2)) return;
    this.labels.push({ left, right: left + width, y });
    Object.assign(pen, { textBaseline: "middle", lineJoin: "round", lineWidth: 3, strokeStyle: "#fff", fillStyle: colour });
    pen.setLineDash([]);
    pen.strokeText(text, left, y);
    pen.fillText(text, left, y);
  }

  explain(pen, text) {
    this.label(pen, text, this.width / 2, this.height / 2, "#5f6b76");
  }
}

export function stroke(pen, points, colour, width, dash = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.setLineDash(dash);
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}
