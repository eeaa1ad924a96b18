// Shows the page that the address names, or asks for the token.

import { hasToken, setToken } from "./api.js";
import { errorBox, field, h, words } from "./dom.js";
import { overview } from "./overview.js";
import { certificates, keys } from "./records.js";
import { subscribers } from "./subscribers.js";
import { trace } from "./trace.js";

/** @type {Map<string, (query: string) => HTMLElement[]>} */
const PAGES = new Map(Object.entries({ overview, trace, subscribers, keys, certificates }));
const [main, nav, leave] = /** @type {[HTMLElement, HTMLElement, HTMLElement]} */ (["main", "nav", "#leave"].map((name) => document.querySelector(name)));

/** @param {string} complaint @returns {HTMLElement} */
function tokenForm(complaint) {
  const hint = h("p", "soft", "The token is in ", h("code", {}, "admin.token"), ", in simgate's data folder.");
  const input = field("Admin token", "token", { type: "password", required: true, pattern: "[ -~]+" });
  const form = h("form", "card gate", h("h1", {}, "Sign in"), hint, input, Object.assign(errorBox(), { textContent: complaint }), h("button", "primary", "Sign in"));
  form.onsubmit = (event) => {
    event.preventDefault();
    setToken(String(new FormData(form).get("token")).trim());
    show();
  };
  return form;
}

/** @param {string} [complaint] */
function show(complaint = "") {
  // A fragment never reaches a server or its log, and it is wiped from the history here.
  if (location.hash.startsWith("#token=")) {
    setToken(location.hash.slice("#token=".length));
    history.replaceState(null, "", "#overview");
  }
  const [wanted = "", query] = location.hash.slice(1).split("?");
  const name = PAGES.has(wanted) ? wanted : "overview";
  nav.hidden = leave.hidden = !hasToken();
  for (const tab of nav.querySelectorAll("a")) tab.ariaCurrent = tab.hash === `#${name}` ? "page" : null;
  document.querySelector("dialog")?.close();
  document.title = `${words(name)} · simgate`;
  main.replaceChildren(...(hasToken() ? (PAGES.get(name) ?? overview)(new URLSearchParams(query).get("q") ?? "") : [tokenForm(complaint)]));
  (main.querySelector("input") ?? main).focus();
}

/** @param {string} complaint */
function signOut(complaint) {
  setToken(null);
  show(complaint);
}

leave.onclick = () => signOut("");
addEventListener("refused", () => hasToken() && signOut("That token is not right."));
addEventListener("hashchange", () => show());
show();
