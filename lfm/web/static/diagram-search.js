// Finds a bus or an asset by its name or index, whether it is drawn itself or folded into a node.
"use strict";

class Search {
  static LISTED = 8;

  // `load` gives every element's type, index, item and name; `choose` takes the one that was picked.
  constructor(form, load, choose) {
    Object.assign(this, { load, choose, input: form.querySelector("input"), list: form.querySelector("ul") });
    this.input.addEventListener("input", () => this.show());
    this.input.addEventListener("focus", () => this.show());
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      await this.show();
      this.list.querySelector("button")?.click();
    });
    form.addEventListener("keydown", (event) => this.onKey(event));
    document.addEventListener("click", ({ target }) => (this.list.hidden ||= !form.contains(target)));
    form.addEventListener("focusout", ({ relatedTarget }) => (this.list.hidden ||= Boolean(relatedTarget) && !form.contains(relatedTarget)));
  }

  static plain(text) {
    return text.normalize("NFKD").replace(/[\p{M}“”"]/gu, "").toLowerCase().trim().replace(/\s+/g, " ");
  }

  // An exact index or name comes first: "bus 2" is bus 2, before bus 20 and before another bus that is named so.
  async matches(query) {
    this.elements ??= this.load().then((rows) =>
      rows.map(([element, index, item, name]) => ({ key: [element, index], item, name, plain: Search.plain(name) })),
    );
    const words = query.split(" ");
    const rank = ({ key, plain }) => {
      if (query === key.join(" ") || query === String(key[1])) return 0;
      if (plain.endsWith(` ${query}`)) return 1;
      return plain.includes(query) ? 2 : 3;
    };
    return (await this.elements).filter(({ plain }) => words.every((word) => plain.includes(word))).sort((a, b) => rank(a) - rank(b));
  }

  async show() {
    const typed = this.input.value;
    const query = Search.plain(typed);
    let found;
    try {
      found = await this.matches(query);
    } catch {
      this.elements = undefined;
      this.list.replaceChildren(html("li", "The names could not be loaded. Try again.", "note"));
      this.list.hidden = false;
      return;
    }
    if (typed !== this.input.value) return;
    const rows = (query ? found : []).slice(0, Search.LISTED).map((match) => {
      const button = Object.assign(html("button", match.name), { type: "button" });
      button.addEventListener("click", () => {
        this.list.hidden = true;
        this.choose(match);
      });
      const row = html("li");
      row.append(button);
      return row;
    });
    const more = found.length - rows.length;
    if (more || !rows.length) rows.push(html("li", more ? `and ${more.toLocaleString("en")} more` : "No bus or asset has this name or index.", "note"));
    this.list.replaceChildren(...rows);
    this.list.hidden = !query;
  }

  onKey(event) {
    const stops = [this.input, ...this.list.querySelectorAll("button")];
    const stride = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") this.list.hidden = true;
    if (!stride || this.list.hidden) return;
    event.preventDefault();
    stops[stops.indexOf(document.activeElement) + stride]?.focus();
  }
}
