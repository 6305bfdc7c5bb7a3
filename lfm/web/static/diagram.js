// The grid before and after, side by side. lfm/web/diagram.py describes the data.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const root = byId("diagram");
  const WHOLE = { x: -40, y: -40, width: 1080, height: 880 };
  const panels = [...root.querySelectorAll(".stage")].map((card) => ({ card, svg: card.querySelector("svg") }));
  let grid, places, view = { ...WHOLE }, requests = 0;

  function shape(parent, tag, attributes = {}) {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return parent.appendChild(element);
  }

  function html(tag, text, className = "") {
    return Object.assign(document.createElement(tag), { textContent: text, className });
  }

  function colour(value) {
    if (value == null) return "";
    const above = grid.stops.findIndex(([stop]) => stop > value);
    if (above <= 0) return `var(${grid.stops.at(above)[1]})`;
    const [[low, lowColour], [high, highColour]] = grid.stops.slice(above - 1);
    return `color-mix(in oklab, var(${highColour}) ${((100 * (value - low)) / (high - low)).toFixed(1)}%, var(${lowColour}))`;
  }

  const reading = (value) =>
    value == null ? "no value" : `${value.toLocaleString("en", { minimumFractionDigits: grid.digits, maximumFractionDigits: grid.digits })} ${grid.unit}`;

  function middle(item) {
    if (item < places.length) return places[item];
    const [one, other] = grid.edges[item - places.length].slice(0, 2).map((node) => places[node]);
    const stepped = byId("layout").value === "schematic";
    return [stepped ? (one[1] > other[1] ? one : other)[0] : (one[0] + other[0]) / 2, (one[1] + other[1]) / 2];
  }

  function build() {
    places = grid.places[byId("layout").value];
    const radius = Math.max(3.5, Math.min(12, 90 / Math.sqrt(places.length)));
    for (const panel of panels) {
      panel.svg.replaceChildren();
      panel.svg.style.setProperty("--radius", radius);
      const edges = grid.edges.map(([one, other, isOpen, isTransformer], nth) => {
        const [upper, lower] = [places[one], places[other]].sort((a, b) => a[1] - b[1]);
        const stepped = byId("layout").value === "schematic" && !isOpen;
        const group = shape(panel.svg, "g", { class: isOpen ? "edge open" : "edge" });
        shape(group, "path", { d: stepped ? `M${upper}H${lower[0]}V${lower[1]}` : `M${upper}L${lower}` });
        const [cx, cy] = middle(places.length + nth);
        if (isTransformer) shape(group, "circle", { cx, cy });
        return group;
      });
      const nodes = places.map(([x, y], node) => {
        const group = shape(panel.svg, "g", { class: "node", transform: `translate(${x} ${y})` });
        if (grid.supplies.includes(node)) shape(group, "rect", { x: -1, y: -1, width: 2, height: 2 });
        else shape(group, "circle", { r: 1 });
        return group;
      });
      panel.items = [...nodes, ...edges];
      panel.titles = panel.items.map((item) => shape(item, "title"));
      panel.flags = shape(panel.svg, "g", { class: "flags" });
    }
    look(WHOLE);
    paint();
  }

  function paint() {
    const step = byId("step").valueAsNumber;
    byId("time").value = byId("step").ariaValueText = grid.labels[step];
    panels.forEach((panel, nth) => {
      const stage = grid.stages[nth];
      const values = stage?.values[step] ?? [];
      const flagged = stage?.flagged[step] ?? [];
      panel.items.forEach((item, index) => {
        item.style.color = colour(values[index]);
        item.classList.toggle("valued", values[index] != null);
        panel.titles[index].textContent = grid.names[index] + (index < values.length ? `: ${reading(values[index])}` : "");
      });
      panel.flags.replaceChildren();
      for (const item of flagged) {
        shape(shape(panel.flags, "g", { transform: `translate(${middle(item)})` }), "path", { d: "M0-1.9 1.9 0 0 1.9-1.9 0Z" });
      }
      const past = flagged.length ? ` · ${flagged.length} past a limit${grid.unit === "%" ? " or rating" : ""}` : "";
      panel.card.querySelector("h3").textContent = stage ? `${stage.title}, ${grid.labels[step]}${past}` : "";
      const worst = (stage?.worst[step] ?? []).filter((item) => values[item] != null);
      panel.card.querySelector(".worst").replaceChildren(...worst.map((item) => listed(item, values[item], flagged)));
    });
  }

  function listed(item, value, flagged) {
    const button = html("button", grid.names[item]);
    button.addEventListener("click", () => {
      const [x, y] = middle(item);
      look({ x: x - WHOLE.width / 8, y: y - WHOLE.height / 8, width: WHOLE.width / 4, height: WHOLE.height / 4 });
    });
    const row = html("li", "");
    row.append(button, html("span", (flagged.includes(item) ? "◇ " : "") + reading(value)));
    return row;
  }

  function legend() {
    const keys = (grid.stops ?? []).map(([, name, label]) => {
      const key = html("span", label, "key");
      key.style.setProperty("--key", `var(${name})`);
      return key;
    });
    const flag = { pu: "◇ past its limit; a hollow bus has no supply", "%": "◇ past its limit, or its rating if it has none" }[grid.unit];
    byId("legend").replaceChildren(...keys, html("b", grid.unit ?? ""), html("span", flag ?? "Only buses with a price are coloured", "note"));
  }

  function look(box) {
    view = { ...box };
    for (const { svg } of panels) {
      svg.setAttribute("viewBox", `${view.x} ${view.y} ${view.width} ${view.height}`);
      svg.style.setProperty("--zoom", (view.width / WHOLE.width) ** 0.7);
    }
  }

  function zoom(event, factor) {
    event.preventDefault();
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(event.currentTarget.getScreenCTM().inverse());
    const by = Math.max(factor, WHOLE.width / 60 / view.width);
    const box = { x: x - (x - view.x) * by, y: y - (y - view.y) * by, width: view.width * by, height: view.height * by };
    look(box.width >= WHOLE.width ? WHOLE : box);
  }

  function say(text) {
    Object.assign(byId("message"), { textContent: text, hidden: !text });
  }

  async function load() {
    const request = ++requests;
    const isFirst = !grid;
    delete root.dataset.drawn;
    try {
      const response = await fetch(`${location.origin}${root.dataset.source}?quantity=${byId("quantity").value}`);
      const answer = await response.json();
      if (request !== requests) return;
      if (!response.ok) throw new Error(answer.detail);
      grid = answer;
    } catch (error) {
      return say(`The diagram could not be loaded (${error.message}). Reload the page to try again.`);
    }
    say(grid.stages.length ? "" : "This run's method has no DLMP. Choose voltage or loading.");
    legend();
    if (isFirst) {
      if (!grid.places.map) byId("layout").options[0].remove();
      Object.assign(byId("step"), { max: grid.labels.length - 1, value: grid.worst_step ?? 0 });
      const nodes = grid.places.schematic.length;
      if (nodes < grid.buses) {
        byId("folded").textContent = `${grid.buses.toLocaleString("en")} buses are drawn as ${nodes.toLocaleString("en")} points, each with the worst value behind it. `;
      }
      build();
    } else paint();
    root.dataset.drawn = byId("quantity").value;
  }

  for (const { svg } of panels) {
    svg.addEventListener("wheel", (event) => zoom(event, event.deltaY > 0 ? 1.25 : 0.8), { passive: false });
    svg.addEventListener("dblclick", (event) => zoom(event, 0.5));
    svg.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
      const scale = svg.getScreenCTM().a;
      if (buttons === 1) look({ ...view, x: view.x - movementX / scale, y: view.y - movementY / scale });
    });
  }
  byId("quantity").addEventListener("change", load);
  byId("layout").addEventListener("change", () => grid && build());
  byId("step").addEventListener("input", () => grid && paint());
  byId("reset").addEventListener("click", () => look(WHOLE));
  load();
})();
