// Live keys, and the portal's certificates.

import { call } from "./api.js";
import { ask, badge, button, h, link, pagedTable, search, toast, when, words } from "./dom.js";

/** @type {Record<string, string>} */
const TONES = { valid: "good", revoked: "bad" };

/** @param {string} impi @returns {HTMLElement} */
const owner = (impi) => h("a", { className: "mono", href: link("trace", impi), title: impi }, impi.replace(/@.*\.3gppnetwork\.org$/, ""));

/** @param {string} query @returns {HTMLElement[]} */
export function keys(query) {
  /** @param {string} btid */
  const end = (btid) => ask("End this key?", "End", [h("p", "mono", btid), h("p", {}, "The handset will have to bootstrap again.")], async () => {
    await call("DELETE", `keys/${encodeURIComponent(btid)}`);
    await table.reload();
    toast("The key has ended");
  });
  /** @type {ReturnType<typeof pagedTable>} */
  const table = pagedTable(["B-TID", "Subscriber", "Scheme", "Made", "Expires", ""],
    query ? "No live key matches." : "No live keys. One appears when a handset bootstraps.",
    () => /** @type {Promise<Page<Key>>} */ (call("GET", "keys", { q: query })),
    ({ btid, impi, scheme, created, expires }) =>
      [h("span", { className: "mono", title: btid }, `${btid.split("@")[0]}@…`), owner(impi), scheme, when(created), when(expires), button("End", "quiet danger", () => end(btid))]);
  return [h("div", "bar", h("h1", {}, "Keys"), !query && h("span", "soft", "Up to 50 are shown; search for others.")), search("keys", query, "IMSI, number, IMPI or B-TID"), table.element];
}

/** @param {string} query @returns {HTMLElement[]} */
export function certificates(query) {
  /** @param {Certificate} certificate */
  const revoke = ({ serial, names }) => ask("Revoke this certificate?", "Revoke", [h("p", "mono", serial), h("p", "mono soft", names), h("p", {}, "This cannot be undone.")], async () => {
    await call("POST", `certificates/${serial}/revoke`);
    await table.reload();
    toast("The certificate is revoked");
  });
  /** @type {ReturnType<typeof pagedTable>} */
  const table = pagedTable(["Serial", "Subscriber", "Kind", "Issued", "Expires", "State", ""],
    query ? "No certificate matches." : "No certificates yet. Devices get theirs from the PKI portal, with “simgate ue enrol”.",
    (after) => /** @type {Promise<Page<Certificate>>} */ (call("GET", "certificates", { q: query, after })),
    (item) => [
      item.serial ? h("span", { className: "mono", title: item.serial }, `${item.serial.slice(0, 12)}…`) : "–",
      owner(item.impi), words(item.kind).replace("Ca ", "CA "), when(item.issued), when(item.expires),
      badge(words(item.state), TONES[item.state] ?? ""),
      item.state === "valid" && button("Revoke", "quiet danger", () => revoke(item)),
    ]);
  return [h("h1", {}, "Certificates"), search("certificates", query, "IMSI, number or serial"), table.element];
}
