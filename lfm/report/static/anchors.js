// An address such as /runs/RUN#findings names a section that stands in another tab: go there.
(() => {
  "use strict";

  const anchor = location.hash.slice(1);
  const tab = [...document.querySelectorAll(".tab-bar a")].find((link) => link.dataset.anchors?.split(" ").includes(anchor));
  if (anchor && tab && !document.getElementById(anchor)) location.replace(tab.pathname + location.search + location.hash);
})();
