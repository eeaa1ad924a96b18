// The state of the node, and its traffic since the console was opened.
//
// The server gives only running totals. This page samples them each second, and plots the
// differences between neighbouring samples.

import { call } from "./api.js";
import { NO_VALUE, badge, errorBox, h, labelText, messageOf, poll } from "./dom.js";

/** How many values a plot shows. Each lies between two samples. */
const PLOTTED_VALUES = 120;

// A plot's own coordinates, in which y runs downwards. The margins keep the line inside the box.
const PLOT_WIDTH = 120;
const PLOT_HEIGHT = 40;
const PLOT_Y_OF_ZERO = 39;
const PLOT_Y_OF_PEAK = 3;

const MILLISECONDS_IN_A_DAY = 24 * 60 * 60 * 1000;
const CERTIFICATE_WARNING_DAYS = 30;

/** @type {Record<string, string>} */
const INTERFACE_NAMES = { ub: "Ub", ua: "Ua", portal: "Portal", connection: "Before any request" };

/**
 * The latest answers of the server, the oldest first.
 * @type {{ time: number, state: Overview }[]}
 */
const samples = [];

/** @returns {HTMLElement[]} */
export function overview() {
  const status = h("span", "bar");
  const error = errorBox();
  const grid = h("div", "grid");
  samples.length = 0;

  poll(grid, async () => {
    try {
      /** @type {Overview} */
      const state = await call("GET", "overview");
      samples.push({ time: Date.now(), state });
      if (samples.length > PLOTTED_VALUES + 1) samples.shift();

      const readiness = state.not_ready ? badge("Not ready", "bad") : badge("Ready", "good");
      error.textContent = state.not_ready;
      status.replaceChildren(h("span", "soft", `version ${state.version}`), readiness);
      grid.replaceChildren(...plotCards(state), ...listCards(state));
    } catch (cause) {
      error.textContent = messageOf(cause);
      status.replaceChildren(badge("No answer", "bad"));
    }
  });
  return [h("div", "bar", h("h1", {}, "Overview"), status), error, grid];
}

/**
 * @param {Overview} state
 * @returns {HTMLElement[]}
 */
function plotCards(state) {
  return [
    plotCard({
      title: "Bootstraps",
      unit: "a second",
      note: `${state.bootstraps.toLocaleString()} since the start`,
      values: series((before, after, seconds) => (after.bootstraps - before.bootstraps) / seconds),
    }),
    plotCard({
      title: "Requests",
      unit: "a second",
      note: `${requests(state).toLocaleString()} since the start`,
      values: series((before, after, seconds) => (requests(after) - requests(before)) / seconds),
    }),
    plotCard({
      title: "Latency",
      unit: "ms at most",
      note: "for 95% of requests",
      values: series(latencyPercentile95),
      meaningOfZero: "no requests",
    }),
  ];
}

/**
 * Measures each interval between two samples. Totals fall at a restart, which counts as zero.
 * @param {(before: Overview, after: Overview, seconds: number) => number} measure
 * @returns {number[]}
 */
function series(measure) {
  const values = [];
  for (const [index, after] of samples.entries()) {
    const before = samples[index - 1];
    if (!before) continue;
    const seconds = (after.time - before.time) / 1000;
    values.push(Math.max(0, measure(before.state, after.state, seconds)));
  }
  return values;
}

/**
 * How many requests Ua has served since the node started.
 * @param {Overview} state
 * @returns {number}
 */
function requests(state) {
  return sum(state.latency.ua ?? []);
}

/**
 * The upper end of the bucket that holds the 95th percentile of an interval's requests, in ms.
 * @param {Overview} before
 * @param {Overview} after
 * @returns {number}
 */
function latencyPercentile95(before, after) {
  const countsBefore = before.latency.ua ?? [];
  const countsAfter = after.latency.ua ?? [];
  const counts = countsAfter.map((count, bucket) => count - (countsBefore[bucket] ?? 0));
  const total = sum(counts);
  if (total <= 0) return 0;

  const bucket = counts.findIndex((_, last) => sum(counts.slice(0, last + 1)) >= 0.95 * total);
  // The last bucket has no upper end, so the highest bound stands in for it.
  const microseconds = after.bounds[bucket] ?? after.bounds.at(-1) ?? 0;
  return microseconds / 1000;
}

/**
 * A card with the latest value, above a plot of them all.
 * @param {object} options
 * @param {string} options.title
 * @param {string} options.unit
 * @param {string} options.note
 * @param {number[]} options.values
 * @param {string} [options.meaningOfZero] What to say in place of a latest value of zero.
 * @returns {HTMLElement}
 */
function plotCard({ title, unit, note, values, meaningOfZero }) {
  const latest = values.at(-1) ?? 0;
  const peak = Math.max(0, ...values);
  const figure =
    latest === 0 && meaningOfZero
      ? h("div", "figure", NO_VALUE, h("small", {}, ` ${meaningOfZero}`))
      : h("div", "figure", rounded(latest), h("small", {}, ` ${unit}`));
  const peakNote = `peak ${rounded(peak)} in ${values.length} s`;
  const axis = h("div", "axis", h("span", {}, note), h("span", {}, peakNote));
  return h("section", "card", h("h2", {}, title), figure, plot(title, values, peak), axis);
}

/**
 * A line with the area below it, stretched to the full width and up to the peak.
 * @param {string} title
 * @param {number[]} values
 * @param {number} peak
 * @returns {SVGElement}
 */
function plot(title, values, peak) {
  const step = PLOT_WIDTH / Math.max(1, values.length - 1);
  const coordinates = values.map((value, index) => {
    const height = ((PLOT_Y_OF_ZERO - PLOT_Y_OF_PEAK) * value) / (peak || 1);
    return `${index * step},${PLOT_Y_OF_ZERO - height}`;
  });
  const line = coordinates.join(" ");
  const area = `0,${PLOT_HEIGHT} ${line} ${PLOT_WIDTH},${PLOT_HEIGHT}`;

  const svg = svgElement("svg", {
    class: "plot",
    viewBox: `0 0 ${PLOT_WIDTH} ${PLOT_HEIGHT}`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": `${title}, peak ${rounded(peak)}`,
  });
  svg.append(svgElement("polygon", { points: area }), svgElement("polyline", { points: line }));
  return svg;
}

/**
 * @param {string} tag
 * @param {Record<string, string>} attributes
 * @returns {SVGElement}
 */
function svgElement(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, value);
  }
  return element;
}

/**
 * @param {Overview} state
 * @returns {HTMLElement[]}
 */
function listCards(state) {
  const ownParts = state.parts.filter(({ kind }) => kind === "role" || kind === "store");
  const otherServers = state.parts.filter(({ kind }) => kind === "peer" || kind === "upstream");
  // A first challenge is how every sign-in begins, so it is not shown as a refusal.
  const refusals = state.refusals.filter(({ cause }) => cause !== "no_credentials");
  refusals.sort((a, b) => b.count - a.count);
  return [
    listCard("Roles and stores", ownParts.map(partRow), ""),
    listCard("Diameter peers and upstreams", otherServers.map(partRow), "This node has none."),
    listCard(
      "Refusals by cause",
      refusals.map(refusalRow),
      "Nothing has been refused since the start.",
    ),
    listCard("Certificates", state.certificates.map(certificateRow), "This node has none."),
  ];
}

/**
 * @param {string} title
 * @param {HTMLElement[]} rows
 * @param {string} emptyText
 * @returns {HTMLElement}
 */
function listCard(title, rows, emptyText) {
  const content = rows.length > 0 ? h("ul", "rows", ...rows) : h("p", "empty", emptyText);
  return h("section", "card", h("h2", {}, title), content);
}

/**
 * @param {string} name
 * @param {string} detail
 * @param {HTMLElement} value
 * @returns {HTMLElement}
 */
function listRow(name, detail, value) {
  return h("li", {}, h("span", {}, name, h("small", {}, detail)), value);
}

/**
 * @param {Part} part
 * @returns {HTMLElement}
 */
function partRow({ kind, name, up, detail }) {
  const description = kind === "role" ? detail : `${labelText(kind)}: ${detail}`;
  return listRow(name, description, up ? badge("Up", "good") : badge("Down", "bad"));
}

/**
 * @param {RefusalCount} refusal
 * @returns {HTMLElement}
 */
function refusalRow(refusal) {
  const interfaceName = INTERFACE_NAMES[refusal.interface] ?? labelText(refusal.interface);
  const count = h("strong", {}, refusal.count.toLocaleString());
  return listRow(labelText(refusal.cause), interfaceName, count);
}

/**
 * @param {OwnCertificate} certificate
 * @returns {HTMLElement}
 */
function certificateRow({ name, expires }) {
  const fileName = name.split("/").at(-1) ?? name;
  const date = new Date(expires).toLocaleDateString(undefined, { dateStyle: "medium" });
  return listRow(fileName, `until ${date}`, daysLeftBadge(expires));
}

/**
 * @param {string} expires
 * @returns {HTMLElement}
 */
function daysLeftBadge(expires) {
  const days = Math.floor((Date.parse(expires) - Date.now()) / MILLISECONDS_IN_A_DAY);
  if (days < 0) return badge("Expired", "bad");
  const text = `${days} ${days === 1 ? "day" : "days"} left`;
  return badge(text, days < CERTIFICATE_WARNING_DAYS ? "warn" : "good");
}

/**
 * @param {number[]} counts
 * @returns {number}
 */
function sum(counts) {
  return counts.reduce((total, count) => total + count, 0);
}

/**
 * Only a small value keeps any decimals.
 * @param {number} value
 * @returns {string}
 */
function rounded(value) {
  return value.toLocaleString(undefined, { maximumFractionDigits: value < 10 ? 2 : 0 });
}
