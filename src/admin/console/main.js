// The console's entry point: shows the page that the address names, or asks for the token.
//
// An address is `#page` or `#page?q=search`. A page is a function from the search to its elements.

import { TOKEN_REFUSED, forgetToken, hasToken, setToken } from "./api.js";
import { errorBox, field, fixedElement, h, labelText } from "./dom.js";
import { overview } from "./overview.js";
import { certificates, keys } from "./records.js";
import { subscribers } from "./subscribers.js";
import { trace } from "./trace.js";

/** @type {Map<string, (query: string) => HTMLElement[]>} */
const PAGES = new Map(Object.entries({ overview, trace, subscribers, keys, certificates }));

/** The start of an address that signs in. */
const TOKEN_PREFIX = "#token=";

const main = fixedElement("main");
const nav = fixedElement("nav");
const signOutButton = fixedElement("#leave");

/**
 * @param {string} errorMessage
 * @returns {HTMLElement}
 */
function signInForm(errorMessage) {
  const file = h("code", {}, "admin.token");
  const form = h(
    "form",
    "card token-form",
    h("h1", {}, "Sign in"),
    h("p", "soft", "The token is in ", file, ", in simgate's data folder."),
    field("Admin token", "token", { type: "password", required: true, pattern: "[ -~]+" }),
    errorBox(errorMessage),
    h("button", "primary", "Sign in"),
  );
  form.onsubmit = (event) => {
    event.preventDefault();
    const token = new FormData(form).get("token");
    setToken(String(token).trim());
    render();
  };
  return form;
}

/** A fragment never reaches a server or its log, and it is wiped from the history here. */
function takeTokenFromAddress() {
  if (!location.hash.startsWith(TOKEN_PREFIX)) return;
  setToken(location.hash.slice(TOKEN_PREFIX.length));
  history.replaceState(null, "", "#overview");
}

/** @returns {{ pageName: string, query: string }} */
function readAddress() {
  const [name = "", parameters] = location.hash.slice(1).split("?");
  return {
    pageName: PAGES.has(name) ? name : "overview",
    query: new URLSearchParams(parameters).get("q") ?? "",
  };
}

/** @param {string} pageName */
function updateHeader(pageName) {
  nav.hidden = !hasToken();
  signOutButton.hidden = !hasToken();
  for (const tab of nav.querySelectorAll("a")) {
    tab.ariaCurrent = tab.hash === `#${pageName}` ? "page" : null;
  }
}

/** @param {string} [signInError] What to say if the token has to be asked for. */
function render(signInError = "") {
  takeTokenFromAddress();
  const { pageName, query } = readAddress();
  updateHeader(pageName);
  document.querySelector("dialog")?.close();
  document.title = `${labelText(pageName)} · simgate`;

  if (hasToken()) {
    const page = PAGES.get(pageName) ?? overview;
    main.replaceChildren(...page(query));
  } else {
    main.replaceChildren(signInForm(signInError));
  }
  const firstInput = main.querySelector("input");
  (firstInput ?? main).focus();
}

/** @param {string} [reason] */
function signOut(reason) {
  forgetToken();
  render(reason);
}

signOutButton.onclick = () => signOut();
addEventListener(TOKEN_REFUSED, () => {
  if (hasToken()) signOut("That token is not right.");
});
addEventListener("hashchange", () => render());
render();
