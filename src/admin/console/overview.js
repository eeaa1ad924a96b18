// The state of the node, and its traffic since the console was opened.

import { call } from "./api.js";
import { badge, errorBox, h, live, messageOf, words } from "./dom.js";

const SAMPLES = 120;
/** @type {Record<string, string>} */
const INTERFACES = { ub: "Ub", ua: "Ua", portal: "Portal", connection: "Before any request" };
/** @type {{ time: number, state: Overview }[]} */
const samples = [];

/** @param {number[]} counts @returns {number} */
const sum = (counts) => counts.reduce((total, count) => total + count, 0);
/** @param {number} value @returns {string} */
const round = (value) => value.toLocaleString(undefined, { maximumFractionDigits: value < 10 ? 2 : 0 });

/** The upper end of the bucket that holds the 95th percentile, in ms. @param {Overview} before @param {Overview} after @returns {number} */
function latency(before, after) {
  const counts = (after.latency.ua ?? []).map((count, index) => count - (before.latency.ua?.[index] ?? 0));
  const index = counts.findIndex((_, last) => sum(counts.slice(0, last + 1)) >= 0.95 * sum(counts));
  return sum(counts) > 0 ? (after.bounds[index] ?? after.bounds.at(-1) ?? 0) / 1000 : 0;
}

/**
 * @param {string} title @param {string} unit @param {string} note
 * @param {(before: Overview, after: Overview, seconds: number) => number} measure @returns {HTMLElement}
 */
function plot(title, unit, note, measure) {
  const values = samples.flatMap((after, index) => {
    const before = samples[index - 1];
    return before ? [Math.max(0, measure(before.state, after.state, (after.time - before.time) / 1000))] : [];
  });
  const [peak, step] = [Math.max(0, ...values), SAMPLES / Math.max(1, values.length - 1)];
  const points = values.map((value, index) => `${index * step},${39 - (36 * value) / (peak || 1)}`).join(" ");
  /** @param {string} tag @param {Record<string, string>} attributes */
  const shape = (tag, attributes) => {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  };
  const svg = shape("svg", { class: "plot", viewBox: `0 0 ${SAMPLES} 40`, preserveAspectRatio: "none", role: "img", "aria-label": `${title}, peak ${round(peak)}` });
  svg.append(shape("polygon", { points: `0,40 ${points} ${SAMPLES},40` }), shape("polyline", { points }));
  const last = values.at(-1) ?? 0;
  const isIdle = measure === latency && last === 0;
  const figure = h("div", "figure", isIdle ? "–" : round(last), h("small", {}, isIdle ? " no requests" : ` ${unit}`));
  return h("section", "card", h("h2", {}, title), figure, svg, h("div", "axis", h("span", {}, note), h("span", {}, `peak ${round(peak)} in ${values.length} s`)));
}

/** @param {string} title @param {string} empty @param {[string, string, Node | string][]} rows @returns {HTMLElement} */
function list(title, empty, rows) {
  const items = rows.map(([name, detail, state]) => h("li", {}, h("span", {}, name, h("small", {}, detail)), state));
  return h("section", "card", h("h2", {}, title), items.length ? h("ul", "rows", ...items) : h("p", "empty", empty));
}

/** @param {string} time @returns {HTMLElement} */
function remaining(time) {
  const days = Math.floor((Date.parse(time) - Date.now()) / 86_400_000);
  return days < 0 ? badge("Expired", "bad") : badge(`${days} ${days === 1 ? "day" : "days"} left`, days < 30 ? "warn" : "good");
}

/** @param {Overview} state @returns {HTMLElement[]} */
function cards(state) {
  /** @param {string} title @param {string} empty @param {string[]} kinds */
  const parts = (title, empty, kinds) =>
    list(title, empty, state.parts.filter(({ kind }) => kinds.includes(kind)).map(({ kind, name, up, detail }) =>
      [name, kind === "role" ? detail : `${words(kind)}: ${detail}`, up ? badge("Up", "good") : badge("Down", "bad")]));
  /** @param {Overview} moment */
  const requests = (moment) => sum(moment.latency.ua ?? []);
  // A first challenge is how every sign-in begins.
  const refusals = state.refusals.filter(({ cause }) => cause !== "no_credentials").sort((a, b) => b.count - a.count);
  return [
    plot("Bootstraps", "a second", `${state.bootstraps.toLocaleString()} since the start`, (a, b, seconds) => (b.bootstraps - a.bootstraps) / seconds),
    plot("Requests", "a second", `${requests(state).toLocaleString()} since the start`, (a, b, seconds) => (requests(b) - requests(a)) / seconds),
    plot("Latency", "ms at most", "for 95% of requests", latency),
    parts("Roles and stores", "", ["role", "store"]),
    parts("Diameter peers and upstreams", "This node has none.", ["peer", "upstream"]),
    list("Refusals by cause", "Nothing has been refused since the start.", refusals.map((refusal) =>
      [words(refusal.cause), INTERFACES[refusal.interface] ?? words(refusal.interface), h("strong", {}, refusal.count.toLocaleString())])),
    list("Certificates", "This node has none.", state.certificates.map(({ name, expires }) =>
      [name.split("/").at(-1) ?? name, `until ${new Date(expires).toLocaleDateString(undefined, { dateStyle: "medium" })}`, remaining(expires)])),
  ];
}

/** @returns {HTMLElement[]} */
export function overview() {
  const [status, error, grid] = [h("span", "bar"), errorBox(), h("div", "grid")];
  samples.length = 0;
  live(grid, async () => {
    try {
      /** @type {Overview} */
      const state = await call("GET", "overview");
      samples.push({ time: Date.now(), state });
      if (samples.length > SAMPLES + 1) samples.shift();
      error.textContent = state.not_ready;
      status.replaceChildren(h("span", "soft", `version ${state.version}`), state.not_ready ? badge("Not ready", "bad") : badge("Ready", "good"));
      grid.replaceChildren(...cards(state));
    } catch (cause) {
      error.textContent = messageOf(cause);
      status.replaceChildren(badge("No answer", "bad"));
    }
  });
  return [h("div", "bar", h("h1", {}, "Overview"), status), error, grid];
}
