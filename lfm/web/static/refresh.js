// Keeps #live up to date for as long as it asks for that, and says so when it cannot.
(async () => {
  "use strict";
  const live = () => document.getElementById("live");
  while (live()?.dataset.refreshSeconds) {
    await new Promise((resume) => setTimeout(resume, 1000 * live().dataset.refreshSeconds));
    let fresh = null;
    try {
      // Not location.href: fetch refuses an address with a password in it.
      const response = await fetch(location.origin + location.pathname + location.search, { signal: AbortSignal.timeout(20000) });
      fresh = new DOMParser().parseFromString(await response.text(), "text/html").getElementById("live");
    } catch {
      // Shown below.
    }
    if (fresh) live().replaceWith(fresh);
    document.getElementById("stale").hidden = Boolean(fresh);
  }
})();
