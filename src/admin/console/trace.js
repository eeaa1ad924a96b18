// The page that draws exchanges as a ladder diagram: one subscriber's, or everyone's latest
// failures.

import { call } from "./api.js";
import { button, errorBox, h, labelText, messageOf, pageAddress, poll, searchForm } from "./dom.js";

/** The ladder's columns, from left to right. */
const ROLES = ["UE", "BSF", "HSS", "NAF", "App"];

const MAX_EXCHANGES = 500;

/** How long the browser is given to start a download before its URL is released. */
const DOWNLOAD_MILLISECONDS = 10_000;

/**
 * @param {string} query
 * @returns {HTMLElement[]}
 */
export function trace(query) {
  const ladder = new Ladder({ namesSubscribers: !query });
  const error = errorBox();
  const roleNames = ROLES.map((role) => h("span", {}, role));
  const columnHeads = h("div", { className: "roles", hidden: true }, ...roleNames);
  const emptyText = query
    ? "Nothing from this subscriber yet. New exchanges appear here as they happen."
    : "No failures lately. Type an IMSI, number or B-TID to follow one subscriber.";
  const emptyNote = h("p", "empty", emptyText);
  const saveButton = button("Save, without secrets", "", () => download(ladder.exchanges()));
  saveButton.disabled = true;

  poll(ladder.element, async () => {
    try {
      /** @type {Page<Exchange>} */
      const { items } = await call("GET", "trace", { query: { q: query } });
      ladder.update(items);
      error.textContent = "";
      emptyNote.hidden = !ladder.isEmpty();
      columnHeads.hidden = ladder.isEmpty();
      saveButton.disabled = ladder.isEmpty();
    } catch (cause) {
      error.textContent = messageOf(cause);
    }
  });
  return [
    h("div", "bar", h("h1", {}, query ? "Trace" : "Latest failures"), saveButton),
    searchForm("trace", query, "IMSI, number, IMPI or B-TID"),
    error,
    h("section", "card ladder", emptyNote, columnHeads, ladder.element),
  ];
}

/** The exchanges that are on the page. One stays here after the server has let go of it. */
class Ladder {
  element = h("div");

  /**
   * By each exchange's number.
   * @type {Map<number, { exchange: Exchange, element: HTMLElement }>}
   */
  #drawn = new Map();
  #namesSubscribers;

  /** @param {{ namesSubscribers: boolean }} options Whether each exchange says whose it is. */
  constructor({ namesSubscribers }) {
    this.#namesSubscribers = namesSubscribers;
  }

  /** @returns {boolean} */
  isEmpty() {
    return this.#drawn.size === 0;
  }

  /** @returns {Exchange[]} */
  exchanges() {
    return this.#inOrder().map(({ exchange }) => exchange);
  }

  /**
   * Draws what is new, and drops the oldest if there are too many. The rest is not redrawn, so a
   * step that the operator has opened stays open.
   * @param {Exchange[]} exchanges
   */
  update(exchanges) {
    for (const exchange of exchanges) {
      if (this.#needsDrawing(exchange)) this.#draw(exchange);
    }
    for (const { exchange, element } of this.#inOrder().slice(0, -MAX_EXCHANGES)) {
      element.remove();
      this.#drawn.delete(exchange.number);
    }
  }

  /**
   * @param {Exchange} exchange
   * @returns {boolean}
   */
  #needsDrawing(exchange) {
    const known = this.#drawn.get(exchange.number)?.exchange;
    // Numbers start again when the server does, so the time must match too.
    if (known?.time !== exchange.time) return true;
    const hasGainedDiagnosis = !known.diagnosis && Boolean(exchange.diagnosis);
    return hasGainedDiagnosis;
  }

  /** @param {Exchange} exchange */
  #draw(exchange) {
    this.#drawn.get(exchange.number)?.element.remove();
    const element = exchangeElement(exchange, this.#namesSubscribers && subscriberLink(exchange));
    const next = this.#inOrder().find((other) => other.exchange.number > exchange.number);
    this.element.insertBefore(element, next?.element ?? null);
    this.#drawn.set(exchange.number, { exchange, element });
  }

  #inOrder() {
    return [...this.#drawn.values()].sort((a, b) => a.exchange.number - b.exchange.number);
  }
}

/**
 * A link to the trace of an exchange's subscriber, if anything is known of them.
 * @param {Exchange} exchange
 * @returns {HTMLElement | null}
 */
function subscriberLink({ impi, btid }) {
  const name = impi ?? btid;
  return name ? h("a", { href: pageAddress("trace", name) }, name) : null;
}

/**
 * One exchange: a line about it, its steps, and why it failed if it did.
 * @param {Exchange} exchange
 * @param {import("./dom.js").Child} subscriber
 * @returns {HTMLElement}
 */
function exchangeElement(exchange, subscriber) {
  const { steps, reason, diagnosis } = exchange;
  const facts = [
    new Date(exchange.time).toLocaleTimeString(),
    labelText(exchange.interface),
    `from ${exchange.client}`,
    `${(exchange.microseconds / 1000).toFixed(1)} ms`,
  ];
  const about = h("p", "about", ...facts.map((fact) => h("span", {}, fact)), subscriber);
  const element = h("div", "exchange", about);

  for (const [index, step] of steps.entries()) {
    const isReply = index === steps.length - 1;
    element.append(stepElement(step, isReply ? replyTone(exchange) : ""));
  }
  if (hasFailed(exchange)) {
    element.append(h("p", "verdict", h("strong", "bad", "Refused"), reason));
  }
  if (diagnosis) {
    const heading = h("strong", "warn", `Diagnosis: ${diagnosis.name}`);
    element.append(h("p", "verdict found", heading, diagnosis.text));
  }
  return element;
}

/**
 * A first challenge is how every sign-in begins, so it is no failure.
 * @param {Exchange} exchange
 * @returns {boolean}
 */
function hasFailed({ cause }) {
  return cause !== null && cause !== "no_credentials";
}

/**
 * @param {Exchange} exchange
 * @returns {string}
 */
function replyTone(exchange) {
  if (hasFailed(exchange)) return "bad";
  return exchange.status < 400 ? "good" : "";
}

/**
 * One rung of the ladder: an arrow and a title, which open to show the message's headers.
 * @param {Step} step
 * @param {string} tone
 * @returns {HTMLElement}
 */
function stepElement({ from, to, title, headers }, tone) {
  const summary = h("summary", tone, arrowBetween(from, to), h("span", "mono", title));
  if (headers.length === 0) {
    return h("details", {}, summary, h("p", "headers soft", "This step has no headers."));
  }
  const list = h("dl", "headers mono");
  for (const [name, value] of headers) {
    list.append(h("dt", {}, name), h("dd", {}, value));
  }
  return h("details", {}, summary, list);
}

/**
 * The style sheet places the arrow by its leftmost column and the number of columns that it spans.
 * @param {string} from
 * @param {string} to
 * @returns {HTMLElement}
 */
function arrowBetween(from, to) {
  const start = ROLES.indexOf(from);
  const end = ROLES.indexOf(to);
  const arrow = h("span", `arrow ${end < start ? "back" : ""}`);
  arrow.style.setProperty("--from", String(Math.min(start, end)));
  arrow.style.setProperty("--span", String(Math.abs(end - start)));
  return h("span", { className: "lanes", role: "img", ariaLabel: `${from} to ${to}` }, arrow);
}

/**
 * Has the browser save exchanges as a file of JSON.
 * @param {Exchange[]} items
 */
function download(items) {
  const json = JSON.stringify({ items }, null, 2);
  const href = URL.createObjectURL(new Blob([json], { type: "application/json" }));
  h("a", { href, download: "simgate-trace.json" }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MILLISECONDS);
}
