// Keeps #live, and any other part whose id starts so, up to date for as long as #live asks for that.
// It says so when it cannot.
(async () => {
  "use strict";
  const live = () => document.getElementById("live");

  // What the reader has unfolded stays so, and the focus stays where it was.
  function replace(old, fresh) {
    const unfolded = [...old.querySelectorAll("details")].map((details) => details.open);
    fresh.querySelectorAll("details").forEach((details, nth) => (details.open = unfolded[nth] ?? false));
    const focused = old.contains(document.activeElement) ? document.activeElement : null;
    old.replaceWith(fresh);
    const twins = focused ? [...fresh.querySelectorAll(focused.tagName)] : [];
    twins.find((each) => each.href === focused.href && each.textContent === focused.textContent)?.focus({ preventScroll: true });
  }

  while (live()?.dataset.refreshSeconds) {
    await new Promise((resume) => setTimeout(resume, 1000 * live().dataset.refreshSeconds));
    let page = null;
    try {
      // Not location.href: fetch refuses an address with a password in it.
      const response = await fetch(location.origin + location.pathname + location.search, { signal: AbortSignal.timeout(20000) });
      page = new DOMParser().parseFromString(await response.text(), "text/html");
    } catch {
      // Shown below.
    }
    document.getElementById("stale").hidden = Boolean(page?.getElementById("live"));
    for (const old of document.querySelectorAll("[id^=live]")) {
      const fresh = page?.getElementById(old.id);
      if (fresh) replace(old, fresh);
    }
  }
})();
