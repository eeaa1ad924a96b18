// One subscriber's exchanges as a ladder diagram, or everyone's latest failures.

import { call } from "./api.js";
import { button, errorBox, h, link, live, messageOf, search, words } from "./dom.js";

const ROLES = ["UE", "BSF", "HSS", "NAF", "App"];
const KEPT = 500;

/** @param {Step} step @param {string} tone @returns {HTMLElement} */
function rung({ from, to, title, headers }, tone) {
  const [start, end] = [ROLES.indexOf(from), ROLES.indexOf(to)];
  const arrow = h("span", `arrow ${end < start ? "back" : ""}`);
  arrow.style.setProperty("--from", String(Math.min(start, end)));
  arrow.style.setProperty("--span", String(Math.abs(end - start)));
  const lanes = h("span", { className: "lanes", role: "img", ariaLabel: `${from} to ${to}` }, arrow);
  const list = h("dl", "headers mono", ...headers.flatMap(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
  return h("details", {}, h("summary", tone, lanes, h("span", "mono", title)), headers.length ? list : h("p", "headers soft", "This step has no headers."));
}

/** @param {Exchange} exchange @param {boolean} isMixed @returns {HTMLElement} */
function block({ time, client, impi, btid, status, microseconds, cause, reason, diagnosis, steps, interface: point }, isMixed) {
  const [hasFailed, name] = [cause !== null && cause !== "no_credentials", impi ?? btid];
  const facts = [new Date(time).toLocaleTimeString(), words(point), `from ${client}`, `${(microseconds / 1000).toFixed(1)} ms`];
  const about = h("p", "about", ...facts.map((fact) => h("span", {}, fact)), isMixed && name && h("a", { href: link("trace", name) }, name));
  const outcome = hasFailed ? "bad" : status < 400 ? "good" : "";
  return h("div", "exchange", about,
    ...steps.map((step, index) => rung(step, index === steps.length - 1 ? outcome : "")),
    hasFailed && h("p", "verdict", h("strong", "bad", "Refused"), reason),
    diagnosis && h("p", "verdict found", h("strong", "warn", `Diagnosis: ${diagnosis.name}`), diagnosis.text));
}

/** @param {Exchange[]} items */
function save(items) {
  const href = URL.createObjectURL(new Blob([JSON.stringify({ items }, null, 2)], { type: "application/json" }));
  h("a", { href, download: "simgate-trace.json" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10_000);
}

/** @param {string} query @returns {HTMLElement[]} */
export function trace(query) {
  /** What the server has let go of stays here. @type {Map<number, { exchange: Exchange, element: HTMLElement }>} */
  const seen = new Map();
  const [error, rungs, roles] = [errorBox(), h("div"), h("div", { className: "roles", hidden: true }, ...ROLES.map((role) => h("span", {}, role)))];
  const empty = h("p", "empty", query ? "Nothing from this subscriber yet. New exchanges appear here as they happen." : "No failures lately. Type an IMSI, number or B-TID to follow one subscriber.");
  const inOrder = () => [...seen.values()].sort((a, b) => a.exchange.number - b.exchange.number);
  const saver = Object.assign(button("Save, without secrets", "", () => save(inOrder().map(({ exchange }) => exchange))), { disabled: true });
  live(rungs, async () => {
    try {
      /** @type {Page<Exchange>} */
      const { items } = await call("GET", "trace", { q: query });
      for (const exchange of items) {
        const known = seen.get(exchange.number);
        if (known?.exchange.time === exchange.time && (known.exchange.diagnosis || !exchange.diagnosis)) continue;
        known?.element.remove();
        const [element, later] = [block(exchange, !query), inOrder().find((other) => other.exchange.number > exchange.number)];
        rungs.insertBefore(element, later?.element ?? null);
        seen.set(exchange.number, { exchange, element });
      }
      for (const { exchange, element } of inOrder().slice(0, -KEPT)) {
        element.remove();
        seen.delete(exchange.number);
      }
      [error.textContent, empty.hidden, roles.hidden, saver.disabled] = ["", seen.size > 0, !seen.size, !seen.size];
    } catch (cause) {
      error.textContent = messageOf(cause);
    }
  });
  const title = h("div", "bar", h("h1", {}, query ? "Trace" : "Latest failures"), saver);
  return [title, search("trace", query, "IMSI, number, IMPI or B-TID"), error, h("section", "card ladder", empty, roles, rungs)];
}
