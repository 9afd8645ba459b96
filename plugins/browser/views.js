// stream-retention: see docs/browser.md.
(() => {
	const NAME = "stream-retention";
	if (window[NAME]) return;
	window[NAME] = true;
	const settings = document.currentScript?.dataset ?? {};
	const kept = `utm_source utm_medium ${settings.keepQuery ?? ""}`.match(/\S+/g);
	let last;

	const id = () => {
		try {
			if (navigator.globalPrivacyControl) localStorage.removeItem(NAME);
			else return (localStorage[NAME] ||= crypto.getRandomValues(new Uint32Array(4)).join("-"));
		} catch {}
	};

	const needed = (pair) =>
		kept.includes(pair.split("=")[0]) ? pair : pair.match(/^(\w*(cl|clk|bra)id|gad_source)=/)?.[0] ?? [];

	const report = (isReplaced) => {
		if (document.prerendering) return;
		const { origin, pathname, search } = location;
		const hash = location.hash.replace(/^#(?![/!]).*/, "");
		const route = hash.split(/\?|(?!^)#|\b(\w*token|code)=/)[0];
		const before = last;
		last = { path: pathname + route, rest: search + hash };
		if (before?.path === last.path && (isReplaced || before.rest === last.rest)) return;
		const query = last.rest.split(/[?&#]/).flatMap(needed).join("&");
		const from = document.referrer.split("/", 3).join("/");
		const view = new URLSearchParams({
			page: (pathname + (query && "?") + query + route).slice(0, 1500),
			from: before || from === origin ? "" : from,
			id: ("id" in settings && id()) || "",
			n: Math.random().toString(36).slice(2),
		});
		const url = `${origin}${settings.base ?? ""}/${NAME}/view?${view}`;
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
