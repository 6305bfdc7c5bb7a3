// The grid before and after, side by side. lfm/web/diagram/description.py describes the data.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const root = byId("diagram");
  const panels = [...root.querySelectorAll(".stage")].map((card) => new Panel(card));
  const camera = new Camera(panels);
  const LEVELS = ["clear", "near", "exceeded"];
  const LISTED = 5;
  const answers = new Map();
  // `day` is the answer for all limits, which the slider's marks follow; `grid` is that for the chosen quantity.
  let day, grid, chosen, largestKw, switching = [];

  function fetched(path) {
    const ask = async () => {
      const response = await fetch(location.origin + root.dataset.source + path);
      const answer = await response.json();
      if (!response.ok) throw new Error(answer.detail);
      return answer;
    };
    if (!answers.has(path)) answers.set(path, ask().catch((error) => (answers.delete(path), Promise.reject(error))));
    return answers.get(path);
  }

  const number = (value, digits = 0) => value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  const reading = (value, { digits, unit }) => (value == null ? "no value" : `${number(value, digits)} ${unit}`);
  const power = (kw) => `${number(kw, kw < 10 ? 1 : 0)} kW`;
  const sum = (rows, key) => rows.reduce((total, row) => total + row[key], 0);
  const paid = (step) => day.purchases[step].filter((each) => !each.is_rebound);

  function say(text) {
    Object.assign(byId("message"), { textContent: text, hidden: !text });
  }

  function priceColour(value) {
    if (value == null || !grid.stops) return "";
    const above = grid.stops.findIndex(([stop]) => stop > value);
    if (above <= 0) return `var(${grid.stops.at(above)[1]})`;
    const [[low, lowColour], [high, highColour]] = grid.stops.slice(above - 1);
    return `color-mix(in oklab, var(${highColour}) ${((100 * (value - low)) / (high - low)).toFixed(1)}%, var(${lowColour}))`;
  }

  function paint() {
    const step = byId("step").valueAsNumber;
    byId("time").value = byId("step").ariaValueText = day.labels[step];
    byId("marks").style.setProperty("--at", step);
    panels.forEach((panel, nth) => {
      const stage = grid.stages[nth];
      const purchases = nth ? day.purchases[step] : [];
      paintItems(panel, stage, step);
      panel.mark(marksOf(stage, step, purchases));
      panel.card.querySelector("h2").replaceChildren(...heading(stage, step, nth));
      panel.card.querySelector(".worst").replaceChildren(...(stage?.worst[step] ?? []).map(worstRow));
      panel.card.querySelector(".events").replaceChildren(...(nth ? purchaseRows(purchases) : switchingRows(step)));
    });
    showChosen(step);
  }

  function paintItems(panel, stage, step) {
    const nodes = day.captions.length;
    const [exceeded, near] = [new Set(stage?.flagged[step]), new Set(stage?.near[step])];
    const planned = new Map((switching[step] ?? []).map((each) => [each.item, each.item_is_open]));
    const dark = new Set(day.unsupplied[step].map((each) => each.item));
    panel.items.forEach((element, item) => {
      const value = stage?.values[step][item];
      const isOpen = item >= nodes && (planned.get(item) ?? day.edges[item - nodes][2]);
      const classes = { exceeded: exceeded.has(item), near: near.has(item), open: isOpen, chosen: item === chosen?.item, priced: grid.stops && value != null };
      for (const [name, holds] of Object.entries(classes)) element.classList.toggle(name, Boolean(holds));
      element.style.color = priceColour(value);
      const facts = [value != null && reading(value, grid.measures[stage.measure[step][item]]), isOpen && "open", dark.has(item) && "no supply"];
      panel.titles[item].textContent = [day.names[item], ...facts.filter(Boolean)].join(", ");
    });
  }

  // From the bottom layer to the top one.
  function marksOf(stage, step, purchases) {
    const px = day.captions.length > 100 ? 4.5 : 6;
    const takenPx = new Map();
    const triangle = ({ item, direction, kw, is_rebound }) => {
      const size = Math.max(2.5, 1.4 * px * Math.sqrt(kw / largestKw));
      const shift = (takenPx.get(item) ?? px) + size;
      takenPx.set(item, shift + size);
      return { item, kind: is_rebound ? "rebound" : direction, symbol: direction, px: size, shift };
    };
    return [
      ...purchases.map(triangle),
      ...(switching[step] ?? []).map(({ item }) => ({ item, kind: "switched", px: 5 })),
      ...day.unsupplied[step].map(({ item }) => ({ item, kind: "unsupplied", px: px - 1 })),
      ...(stage?.near[step] ?? []).toReversed().map((item) => ({ item, kind: "near", px })),
      ...(stage?.flagged[step] ?? []).toReversed().map((item) => ({ item, kind: "exceeded", px })),
      ...(chosen ? [{ item: chosen.item, kind: "chosen", px }] : []),
    ];
  }

  function heading(stage, step, nth) {
    const title = html("span", `${stage?.title ?? day.stages[nth].title}, ${day.labels[step]}`);
    if (!stage || grid.stops) return [title];
    const counts = [
      ["exceeded", stage.flagged[step].length, "exceeded"],
      ["near", stage.near[step].length, "near a limit"],
      ["unsupplied", sum(day.unsupplied[step], "buses"), "without supply"],
    ].filter(([, count]) => count);
    const parts = counts.map(([kind, count, words]) => withIcon(kind, html("small", `${number(count)} ${words}`)));
    return [title, ...(parts.length ? parts : [html("small", "nothing near a limit")])];
  }

  function withIcon(kind, element) {
    element.prepend(icon(kind));
    return element;
  }

  function row(kind, target, words) {
    const button = html("button", target.name);
    button.addEventListener("click", () => choose(target, true));
    const line = html("li");
    line.append(icon(kind), button, html("span", words));
    return line;
  }

  function judged(value, bound, level, measure) {
    if (bound == null) return reading(value, measure);
    const limit = bound.toLocaleString("en", { maximumFractionDigits: measure.digits });
    return `${reading(value, measure)}, ${[`limit ${limit}`, `near limit ${limit}`, `limit ${limit} exceeded`][level]}`;
  }

  const worstRow = (each) => row(LEVELS[each.level], each, judged(each.value, each.bound, each.level, grid.measures[each.measure]));

  function group(title, rows) {
    const more = rows.length > LISTED ? [html("li", `and ${rows.length - LISTED} more`, "note")] : [];
    return rows.length ? [html("li", title, "title"), ...rows.slice(0, LISTED), ...more] : [];
  }

  function purchaseRows(purchases) {
    const kindOf = (each) => (each.is_rebound ? "rebound" : each.direction);
    const totals = ["up", "down", "rebound"].map((kind) => [kind, sum(purchases.filter((each) => kindOf(each) === kind), "kw")]);
    const words = totals.filter(([, kw]) => kw).map(([kind, kw]) => `${power(kw)} ${kind}`);
    const rows = purchases.map((each) => row(kindOf(each), drawn(each.item), `${power(each.kw)} ${each.direction}${each.is_rebound ? ", rebound" : ""}`));
    return rows.length ? group(`Flexibility: ${words.join(", ")}`, rows) : [html("li", "Nothing is bought in this step", "title")];
  }

  function switchingRows(step) {
    const changes = new Map((switching[step] ?? []).map((each) => [each.name, each]));
    return [
      ...group("Planned switching", [...changes.values()].map((each) => row("switched", each, each.is_open ? "open" : "closed"))),
      ...group("No supply", day.unsupplied[step].map(({ item, buses }) => row("unsupplied", drawn(item), buses > 1 ? `${number(buses)} buses` : ""))),
    ];
  }

  const drawn = (item) => ({ item, key: day.keys[item], name: day.names[item] });

  async function choose(target, goThere) {
    const mine = (chosen = target && { ...target, measures: [] });
    if (target && goThere) camera.centre(panels[0].placeOf(target.item), Math.max(2, Math.sqrt(day.captions.length) / 3));
    paint();
    if (!target) return;
    if (goThere) {
      const { top, bottom } = panels[0].svg.getBoundingClientRect();
      if (top < 150 || bottom > innerHeight) byId("chosen").scrollIntoView();
      panels[0].svg.focus({ preventScroll: true });
    }
    try {
      mine.measures = await fetched(`/element?element=${target.key[0]}&index=${target.key[1]}`);
      showChosen(byId("step").valueAsNumber);
    } catch (error) {
      say(`The values of ${target.name} could not be loaded (${error.message}).`);
    }
  }

  function showChosen(step) {
    byId("chosen").hidden = !chosen;
    if (!chosen) return;
    const isFolded = String(day.keys[chosen.item]) !== String(chosen.key);
    const isGroup = !isFolded && / behind it$| and \d+ more$/.test(chosen.name);
    const where = isFolded ? `Drawn with ${day.names[chosen.item]}` : isGroup ? `The values of ${chosen.key.join(" ")} itself` : "";
    const facts = chosen.measures.map((measure) => {
      const [before, after] = [0, 1].map((stage) => measure.value[stage][step]);
      const level = measure.level[1][step] ?? 0;
      const words = `${measure.title} ${reading(before, measure)} → ${judged(after, measure.bound[1][step], level, measure)}`;
      return withIcon(LEVELS[level], html("span", words));
    });
    const close = html("button", "Close");
    close.addEventListener("click", () => choose(null));
    byId("chosen").replaceChildren(html("b", chosen.name), ...facts, html("span", where, "note"), close);
  }

  // A row of marks under the slider for each kind of event that the day has. A click goes to the step.
  function markSlider() {
    const steps = [...day.labels.keys()];
    const exceeded = (stage) => steps.map((step) => (day.stages[stage].flagged[step].length || day.unserved_steps.includes(step) ? 1 : 0));
    const boughtKw = steps.map((step) => sum(paid(step), "kw"));
    const rows = [
      ["before", "Exceeded before", exceeded(0)],
      ["bought", "Bought", boughtKw.map((kw) => kw && Math.max(0.25, kw / Math.max(...boughtKw)))],
      ["after", "Exceeded after", exceeded(1)],
      ["switched", "Switching", steps.map((step) => (switching[step]?.length ? 1 : 0))],
    ];
    const shown = rows.filter(([kind, , heights]) => kind !== "switched" || heights.some(Boolean));
    byId("marks").style.setProperty("--steps", steps.length);
    byId("marks").replaceChildren(...shown.flatMap(([kind, title, heights]) => {
      const marked = steps.filter((step) => heights[step]);
      const track = Object.assign(html("div", "", `track ${kind}`), { role: "img" });
      track.ariaLabel = `${title}: ${marked.map((step) => day.labels[step]).join(", ") || "never"}`;
      for (const step of marked) {
        const mark = Object.assign(track.appendChild(html("i")), { title: day.labels[step] });
        Object.assign(mark.style, { gridColumn: step + 1, height: `${100 * heights[step]}%` });
      }
      track.addEventListener("click", ({ clientX }) => {
        const { left, width } = track.getBoundingClientRect();
        byId("step").value = Math.floor((steps.length * (clientX - left)) / width);
        paint();
      });
      return [html("span", title), track, html("span", marked.length ? `${(marked.length * day.step_minutes) / 60} h` : "none")];
    }));
    byId("step").style.setProperty("--steps", steps.length);
  }

  function legend() {
    const keys = (grid.stops ?? []).map(([, name, label]) => {
      const key = html("span", label, "key");
      key.style.setProperty("--key", `var(${name})`);
      return key;
    });
    byId("scale").replaceChildren(...keys, html("b", grid.measures[0].unit));
    byId("scale").hidden = !keys.length;
    const purchases = day.purchases.flat();
    const shown = {
      ...Object.fromEntries(LEVELS.map((kind) => [kind, !keys.length])),
      up: purchases.some((each) => each.direction === "up" && !each.is_rebound),
      down: purchases.some((each) => each.direction === "down" && !each.is_rebound),
      rebound: purchases.some((each) => each.is_rebound),
      unsupplied: day.unsupplied.flat().length > 0,
      switched: day.has_switching,
    };
    for (const [kind, occurs] of Object.entries(shown)) root.querySelector(`[data-symbol=${kind}]`).hidden = !occurs;
  }

  function build() {
    for (const panel of panels) panel.build(day, day.layouts[byId("layout").value]);
    camera.look(WHOLE);
    paint();
  }

  function start() {
    if (!day.layouts.map) byId("layout").options[0].remove();
    Object.assign(byId("step"), { max: day.labels.length - 1, value: day.worst_step });
    largestKw = day.purchases.reduce((most, [largest]) => Math.max(most, largest?.kw ?? 0), 0);
    if (day.captions.length < day.buses) {
      byId("folded").textContent = `${number(day.buses)} buses are drawn as ${number(day.captions.length)} points, each with the worst value behind it. `;
    }
    markSlider();
    build();
    if (day.has_switching) loadSwitching();
  }

  async function loadSwitching() {
    const note = html("p", "Reading the planned switching. Until then, lines are open as in the network file.", "notice neutral");
    byId("message").after(note);
    try {
      switching = await fetched("/switching");
    } catch (error) {
      note.className = "notice warning";
      note.textContent = `The planned switching could not be read (${error.message}). Lines are open as in the network file; the values follow the plan.`;
      return;
    }
    note.remove();
    markSlider();
    paint();
  }

  async function load() {
    const quantity = byId("quantity").value;
    delete root.dataset.drawn;
    let answer, all;
    try {
      [all, answer] = await Promise.all([fetched("?quantity=limits"), fetched(`?quantity=${quantity}`)]);
    } catch (error) {
      return say(`The diagram could not be loaded (${error.message}). Reload the page to try again.`);
    }
    if (quantity !== byId("quantity").value) return;
    const isFirst = !day;
    [day, grid] = [all, answer];
    say(grid.stages.length ? "" : quantity === "dlmp" ? "This run's method has no DLMP." : `Nothing in this run has a ${quantity}.`);
    legend();
    if (isFirst) start();
    else paint();
    root.dataset.drawn = quantity;
  }

  for (const key of root.querySelectorAll("[data-symbol]")) withIcon(key.dataset.symbol, key);
  for (const { svg } of panels) {
    svg.addEventListener("click", ({ target }) => {
      const item = target.closest("[data-item]")?.dataset.item;
      if (item && !camera.dragged) choose(drawn(Number(item)), false);
    });
  }
  new Search(byId("search"), () => fetched("/elements"), (match) => day && choose(match, true));
  byId("quantity").addEventListener("change", load);
  byId("layout").addEventListener("change", () => day && build());
  byId("step").addEventListener("input", () => day && paint());
  byId("zoom-in").addEventListener("click", () => camera.zoom(1.5));
  byId("zoom-out").addEventListener("click", () => camera.zoom(1 / 1.5));
  byId("reset").addEventListener("click", () => camera.look(WHOLE));
  load();
})();
