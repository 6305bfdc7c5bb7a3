// Follows a run to its end, and suggests switches while a name is typed.
(() => {
  "use strict";
  const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

  async function follow(progress) {
    while ("underWay" in progress.dataset) {
      await pause(1000);
      let fresh = null;
      try {
        const response = await fetch(location.origin + location.pathname, { redirect: "manual" });
        // The run has ended, or the server no longer knows it. Either way it has a page to say so.
        if (response.type === "opaqueredirect" || response.status === 404) return location.reload();
        fresh = new DOMParser().parseFromString(await response.text(), "text/html").getElementById("progress");
      } catch {
        // Shown below.
      }
      document.getElementById("stale").hidden = Boolean(fresh);
      if (!fresh) continue;
      // A screen reader speaks every change.
      if (fresh.innerHTML !== progress.innerHTML) progress.replaceChildren(...fresh.childNodes);
      if (!("underWay" in fresh.dataset)) delete progress.dataset.underWay;
    }
  }

  function suggest(input) {
    async function fill() {
      const text = input.value;
      await pause(150);
      if (text !== input.value) return;
      const response = await fetch(`${location.origin}${input.dataset.suggestions}?${new URLSearchParams({ text })}`);
      const found = response.ok ? await response.json() : [];
      if (text === input.value) input.list.replaceChildren(...found.map((each) => new Option(each.description, each.label)));
    }
    input.addEventListener("focus", fill);
    input.addEventListener("input", fill);
  }

  document.querySelectorAll("#progress").forEach(follow);
  document.querySelectorAll("[data-suggestions]").forEach(suggest);
})();
