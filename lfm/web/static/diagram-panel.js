// One drawing of the grid. It knows places and symbols; diagram.js tells it what to show.
"use strict";

const WHOLE = { x: -50, y: -40, width: 1100, height: 880 };
// Around the origin, with a radius of about 1. Every state has a shape of its own, so that none rests on colour.
const SYMBOLS = {
  exceeded: "M0-1.4 1.4 0 0 1.4-1.4 0Z",
  near: "M0-1a1 1 0 0 0 0 2a1 1 0 0 0 0-2M0-.3a.3.3 0 0 1 0 .6a.3.3 0 0 1 0-.6",
  clear: "M0-.6a.6.6 0 0 0 0 1.2a.6.6 0 0 0 0-1.2",
  unsupplied: "M-1-1 1 1M-1 1 1-1",
  up: "M0-1.2 1.1.8H-1.1Z",
  down: "M0 1.2 1.1-.8H-1.1Z",
  rebound: "M0 1.2 1.1-.8H-1.1Z",
  supply: "M-1-1H1V1H-1Z",
  transformer: "M-.35-.6a.6.6 0 0 0 0 1.2a.6.6 0 0 0 0-1.2M.35-.6a.6.6 0 0 0 0 1.2a.6.6 0 0 0 0-1.2",
  open: "M-1.5 0H-.8M-.35 0H.35M.8 0H1.5",
  switched: "M-1.2-1.2H1.2V1.2H-1.2ZM-.7.4.7-.4",
  chosen: "M0-2a2 2 0 0 0 0 4a2 2 0 0 0 0-4",
};

function shape(parent, tag, attributes = {}) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return parent.appendChild(element);
}

function html(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function icon(kind) {
  const holder = html("span", "", "icon");
  shape(shape(holder, "svg", { viewBox: "-1.6 -1.6 3.2 3.2", "aria-hidden": true }), "path", { d: SYMBOLS[kind], class: `symbol ${kind}` });
  return holder;
}

class Panel {
  static MOST_CAPTIONS = 45;
  static CAPTION_PX = { high: 12, perLetter: 6.2 };

  constructor(card) {
    this.card = card;
    this.svg = card.querySelector("svg");
  }

  build(grid, layout) {
    Object.assign(this, { grid, layout, marks: [] });
    this.svg.replaceChildren();
    this.svg.style.setProperty("--radius", layout.radius);
    this.ties = [];
    const edges = grid.edges.map(([, , , isTransformer], nth) => this.edge(layout.routes[nth], isTransformer));
    const nodes = layout.places.map((place, node) => {
      const group = shape(this.svg, "g", { class: "node", transform: `translate(${place})` });
      if (grid.supplies.includes(node)) shape(group, "path", { d: SYMBOLS.supply, class: "symbol supply" });
      else shape(group, "circle", { r: 1 });
      return group;
    });
    this.items = [...nodes, ...edges];
    this.items.forEach((item, index) => (item.dataset.item = index));
    this.titles = this.items.map((item) => shape(item, "title"));
    this.markLayer = shape(this.svg, "g", { class: "marks" });
    this.captionLayer = shape(this.svg, "g", { class: "captions" });
  }

  edge(strokes, isTransformer) {
    const group = shape(this.svg, "g", { class: "edge" });
    shape(group, "path", { d: strokes.map((points) => `M${points.join("L")}`).join("") });
    if (strokes.length > 1) {
      shape(group, "path", { class: "span", d: `M${strokes[0].at(-1)}L${strokes[1].at(-1)}` });
      const nth = this.ties.length / 2;
      const letter = String.fromCharCode(65 + (nth % 26)) + (Math.floor(nth / 26) || "");
      this.ties.push(...strokes.map((points) => ({ place: points.at(-1), text: letter, left: points[1][0] < points[0][0] })));
    }
    if (isTransformer) shape(shape(group, "g", { transform: `translate(${Panel.middle(strokes)})` }), "path", { d: SYMBOLS.transformer, class: "winding" });
    return group;
  }

  static middle(strokes) {
    const [one, other] = strokes[0].slice(-2);
    return [(one[0] + other[0]) / 2, (one[1] + other[1]) / 2];
  }

  placeOf(item) {
    const { places, routes } = this.layout;
    return item < places.length ? places[item] : Panel.middle(routes[item - places.length]);
  }

  // Each mark has an item, a kind, a radius in pixels, and perhaps a shift: how many pixels it stands to the right.
  mark(marks) {
    this.marks = marks;
    this.markLayer.replaceChildren();
    for (const { item, kind, px, symbol = kind, shift = 0 } of marks) {
      const group = shape(this.markLayer, "g", { transform: `translate(${this.placeOf(item)})` });
      const path = shape(group, "path", { d: SYMBOLS[symbol], class: `symbol ${kind}`, "data-item": item });
      path.style.setProperty("--size", px);
      path.style.setProperty("--shift", shift);
    }
    this.caption();
  }

  look(view) {
    this.view = view;
    this.svg.setAttribute("viewBox", `${view.x} ${view.y} ${view.width} ${view.height}`);
    this.svg.classList.toggle("zoomed", view.width < WHOLE.width);
    const { width, height } = this.svg.getBoundingClientRect();
    this.perPx = Math.max(view.width / (width || 1), view.height / (height || 1));
    this.sizePx = [width, height];
    this.svg.style.setProperty("--px", this.perPx);
    this.caption();
  }

  // Names go where there is room: first those of what is marked, then the supplies', then any. Zooming shows more.
  caption() {
    if (!this.view || !this.layout) return;
    const { places } = this.layout;
    const room = new Room(this.view, this.perPx, this.sizePx);
    const marked = this.marks.toReversed().map(({ item }) => item);
    const important = new Set([...marked, ...this.grid.supplies].filter((item) => item < places.length));
    for (const place of places) room.take(room.around(place, 2));
    const reachPx = new Map();
    for (const { item, px, shift = 0 } of this.marks) {
      const [x, y] = this.placeOf(item);
      room.take(room.around([x + shift * this.perPx, y], px));
      reachPx.set(item, Math.max(reachPx.get(item) ?? 0, shift + px));
    }
    this.captionLayer.replaceChildren();
    for (const { place, text, left } of this.ties) this.write(room, place, text, "tie", [left ? "left" : "right"], 2, 2);
    const inView = places.filter((place) => room.holds(room.around(place, 0))).length;
    // In a crowd, a name could belong to any of the points around it.
    const named = inView <= 2 * Panel.MOST_CAPTIONS ? [...important, ...places.keys()] : [...[...important].slice(0, 12), ...this.grid.supplies];
    let written = 0;
    for (const node of new Set(named)) {
      const kind = important.has(node) ? "important" : "";
      const rightPx = Math.max(10, (reachPx.get(node) ?? 0) + 4);
      if (this.write(room, places[node], this.grid.captions[node], kind, ["right", "left", "below", "above"], 10, rightPx)) written++;
      if (written === Panel.MOST_CAPTIONS) break;
    }
  }

  write(room, place, name, kind, sides, gapPx, rightPx) {
    const text = name.length > 24 ? `${name.slice(0, 23)}…` : name;
    const [wide, high] = [text.length * Panel.CAPTION_PX.perLetter, Panel.CAPTION_PX.high];
    const corners = { right: [rightPx, -high / 2], left: [-gapPx - wide, -high / 2], below: [-wide / 2, gapPx], above: [-wide / 2, -gapPx - high] };
    const [x, y] = room.around(place, 0);
    for (const [dx, dy] of sides.map((side) => corners[side])) {
      const box = [x + dx, y + dy, x + dx + wide, y + dy + high];
      if (!room.holds(box) || !(kind === "tie" || room.isFree(box))) continue;
      room.take(box);
      const at = { x: place[0] + (dx + wide / 2) * this.perPx, y: place[1] + (dy + high / 2) * this.perPx };
      shape(this.captionLayer, "text", { ...at, class: kind }).textContent = text;
      return true;
    }
    return false;
  }
}

// Which pixels of a panel are taken. A box is left, top, right and bottom.
class Room {
  static CELL_PX = 3;

  constructor(view, perPx, sizePx) {
    Object.assign(this, { view, perPx, sizePx, taken: new Set() });
  }

  around([x, y], radiusPx) {
    const left = this.sizePx[0] / 2 + (x - this.view.x - this.view.width / 2) / this.perPx;
    const top = this.sizePx[1] / 2 + (y - this.view.y - this.view.height / 2) / this.perPx;
    return [left - radiusPx, top - radiusPx, left + radiusPx, top + radiusPx];
  }

  holds([left, top, right, bottom]) {
    return left >= 0 && top >= 0 && right <= this.sizePx[0] && bottom <= this.sizePx[1];
  }

  cells(box) {
    const [left, top, right, bottom] = box.map((px) => Math.floor(px / Room.CELL_PX));
    const cells = [];
    for (let x = left; x <= right; x++) for (let y = top; y <= bottom; y++) cells.push(x * 4096 + y);
    return cells;
  }

  isFree(box) {
    return !this.cells(box).some((cell) => this.taken.has(cell));
  }

  take(box) {
    if (this.holds(box)) for (const cell of this.cells(box)) this.taken.add(cell);
  }
}

// The part of the grid that all panels show, moved by pointer, fingers or keys.
class Camera {
  static MOST_ZOOM = 200;

  constructor(panels) {
    this.panels = panels;
    this.view = WHOLE;
    for (const { svg } of panels) this.listen(svg);
    new ResizeObserver(() => this.look(this.view)).observe(panels[0].svg);
  }

  look(view) {
    this.view = view.width >= WHOLE.width ? WHOLE : view;
    for (const panel of this.panels) panel.look(this.view);
  }

  centre([x, y], zoom) {
    const [width, height] = [WHOLE.width / zoom, WHOLE.height / zoom];
    this.look({ x: x - width / 2, y: y - height / 2, width, height });
  }

  move(dx, dy) {
    this.look({ ...this.view, x: this.view.x + dx, y: this.view.y + dy });
  }

  zoom(factor, around = { x: this.view.x + this.view.width / 2, y: this.view.y + this.view.height / 2 }) {
    const { x, y, width, height } = this.view;
    const by = Math.max(1 / factor, WHOLE.width / Camera.MOST_ZOOM / width);
    this.look({ x: around.x - (around.x - x) * by, y: around.y - (around.y - y) * by, width: width * by, height: height * by });
  }

  listen(svg) {
    const at = ({ clientX, clientY }) => new DOMPoint(clientX, clientY).matrixTransform(svg.getScreenCTM().inverse());
    const apart = (one, other) => Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY);
    const pointers = new Map();
    let start;
    svg.addEventListener("pointerdown", (event) => {
      pointers.set(event.pointerId, (start = event));
      this.dragged = false;
    });
    for (const end of ["pointerup", "pointercancel", "pointerleave"]) svg.addEventListener(end, (event) => pointers.delete(event.pointerId));
    svg.addEventListener("pointermove", (event) => {
      const before = pointers.get(event.pointerId);
      if (!before) return;
      pointers.set(event.pointerId, event);
      this.dragged ||= apart(event, start) > 4;
      const other = [...pointers.values()].find((each) => each !== event);
      if (other) this.zoom(apart(event, other) / apart(before, other) || 1, at(other));
      else this.move(at(before).x - at(event).x, at(before).y - at(event).y);
    });
    svg.addEventListener("dblclick", (event) => this.zoom(2, at(event)));
    // The wheel alone scrolls the page.
    svg.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoom(event.deltaY > 0 ? 0.8 : 1.25, at(event));
    }, { passive: false });
    svg.addEventListener("keydown", (event) => {
      const stride = this.view.width / 8;
      const action = {
        ArrowLeft: () => this.move(-stride, 0),
        ArrowRight: () => this.move(stride, 0),
        ArrowUp: () => this.move(0, -stride),
        ArrowDown: () => this.move(0, stride),
        "+": () => this.zoom(1.5),
        "=": () => this.zoom(1.5),
        "-": () => this.zoom(1 / 1.5),
        0: () => this.look(WHOLE),
      }[event.key];
      if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      action();
    });
  }
}
