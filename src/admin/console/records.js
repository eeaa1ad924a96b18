// Two pages: the live keys, and the portal's certificates.

import { call } from "./api.js";
import {
  NO_VALUE,
  badge,
  button,
  h,
  labelText,
  localTime,
  openDialog,
  pageAddress,
  pagedTable,
  searchForm,
  toast,
} from "./dom.js";

/** @typedef {import("./dom.js").Child} Child */
/** @typedef {import("./dom.js").PagedTable} PagedTable */

/** @type {Record<string, string>} */
const TONES_BY_STATE = { valid: "good", revoked: "bad" };

const SHOWN_SERIAL_DIGITS = 12;

/**
 * The page of live keys.
 * @param {string} query
 * @returns {HTMLElement[]}
 */
export function keys(query) {
  /** @type {PagedTable} */
  const table = pagedTable({
    titles: ["B-TID", "Subscriber", "Scheme", "Made", "Expires", ""],
    emptyText: query
      ? "No live key matches."
      : "No live keys. One appears when a handset bootstraps.",
    load: () => call("GET", "keys", { query: { q: query } }),
    cells: (/** @type {Key} */ key) => keyCells(key, table),
  });
  const limitNote = !query && h("span", "soft", "Up to 50 are shown; search for others.");
  return [
    h("div", "bar", h("h1", {}, "Keys"), limitNote),
    searchForm("keys", query, "IMSI, number, IMPI or B-TID"),
    table.element,
  ];
}

/**
 * @param {Key} key
 * @param {PagedTable} table
 * @returns {Child[]}
 */
function keyCells({ btid, impi, scheme, created, expires }, table) {
  const [withoutBsfName] = btid.split("@");
  return [
    h("span", { className: "mono", title: btid }, `${withoutBsfName}@…`),
    traceLink(impi),
    scheme,
    localTime(created),
    localTime(expires),
    button("End", "quiet danger", () => confirmEndingKey(btid, table)),
  ];
}

/**
 * @param {string} btid
 * @param {PagedTable} table
 */
function confirmEndingKey(btid, table) {
  openDialog({
    title: "End this key?",
    verb: "End",
    content: [h("p", "mono", btid), h("p", {}, "The handset will have to bootstrap again.")],
    async onSubmit() {
      await call("DELETE", `keys/${encodeURIComponent(btid)}`);
      await table.reload();
      toast("The key has ended");
    },
  });
}

/**
 * The page of certificates that the portal has issued.
 * @param {string} query
 * @returns {HTMLElement[]}
 */
export function certificates(query) {
  /** @type {PagedTable} */
  const table = pagedTable({
    titles: ["Serial", "Subscriber", "Kind", "Issued", "Expires", "State", ""],
    emptyText: query
      ? "No certificate matches."
      : "No certificates yet. Devices get theirs from the PKI portal, with “simgate ue enrol”.",
    load: (after) => call("GET", "certificates", { query: { q: query, after } }),
    cells: (/** @type {Certificate} */ certificate) => certificateCells(certificate, table),
  });
  return [
    h("h1", {}, "Certificates"),
    searchForm("certificates", query, "IMSI, number or serial"),
    table.element,
  ];
}

/**
 * @param {Certificate} certificate
 * @param {PagedTable} table
 * @returns {Child[]}
 */
function certificateCells(certificate, table) {
  const { serial, impi, kind, issued, expires, state } = certificate;
  const revoke = () => confirmRevoking(certificate, table);
  return [
    serial ? shortSerial(serial) : NO_VALUE,
    traceLink(impi),
    labelText(kind).replace("Ca ", "CA "),
    localTime(issued),
    localTime(expires),
    badge(labelText(state), TONES_BY_STATE[state] ?? ""),
    state === "valid" && button("Revoke", "quiet danger", revoke),
  ];
}

/**
 * @param {string} serial
 * @returns {HTMLElement}
 */
function shortSerial(serial) {
  const text = `${serial.slice(0, SHOWN_SERIAL_DIGITS)}…`;
  return h("span", { className: "mono", title: serial }, text);
}

/**
 * @param {Certificate} certificate
 * @param {PagedTable} table
 */
function confirmRevoking({ serial, names }, table) {
  openDialog({
    title: "Revoke this certificate?",
    verb: "Revoke",
    content: [
      h("p", "mono", serial),
      h("p", "mono soft", names),
      h("p", {}, "This cannot be undone."),
    ],
    async onSubmit() {
      await call("POST", `certificates/${serial}/revoke`);
      await table.reload();
      toast("The certificate is revoked");
    },
  });
}

/**
 * A link to a subscriber's trace. An IMPI under 3gppnetwork.org is shown without its domain.
 * @param {string} impi
 * @returns {HTMLElement}
 */
function traceLink(impi) {
  const text = impi.replace(/@.*\.3gppnetwork\.org$/, "");
  return h("a", { className: "mono", href: pageAddress("trace", impi), title: impi }, text);
}
