// stream-retention: reports each page view to the site's own origin.
(() => {
  const NAME = "stream-retention";
  if (window[NAME]) return;
  window[NAME] = true;
  const settings = document.currentScript?.dataset ?? {};
  let last;

  const id = () => {
    try {
      if (navigator.globalPrivacyControl) localStorage.removeItem(NAME);
      else return (localStorage[NAME] ||= crypto.getRandomValues(new Uint32Array(4)).join("-"));
    } catch {} // Storage may be blocked.
  };

  // An anchor is no page, and may hold a token. "#/" and "#!" begin a route.
  const route = () => (/^#[/!]/.test(location.hash) ? location.hash : "");

  const report = (isReplaced) => {
    if (document.prerendering) return;
    const path = location.pathname + route().split("?")[0];
    const page = location.pathname + location.search + route();
    const before = last;
    last = { path, page };
    // A search box or a filter replaces the query at each keystroke.
    if (before && (isReplaced ? before.path === path : before.page === page)) return;
    const from = before ? location.origin + before.path : document.referrer;
    const query = new URLSearchParams({
      page: page.slice(0, 1500),
      from: from.split("?")[0].slice(0, 500),
      id: ("id" in settings && id()) || "",
      n: Math.random().toString(36).slice(2), // No cache may answer for the server.
    });
    const url = `${location.origin}${settings.base ?? ""}/${NAME}/view?${query}`;
    fetch(url, { keepalive: true, referrerPolicy: "origin" }).catch(() => {});
  };

  for (const name of ["pushState", "replaceState"]) {
    const original = history[name];
    history[name] = function (...values) {
      original.apply(this, values);
      report(name === "replaceState");
    };
  }
  addEventListener("popstate", () => report());
  addEventListener("pageshow", (event) => event.persisted && report((last = null)));
  document.addEventListener("prerenderingchange", () => report());
  report();
})();
