// Finds, adds, imports, edits, bars and removes subscribers.

import { call } from "./api.js";
import { ask, badge, button, field, h, link, pagedTable, search, toast } from "./dom.js";

/** @typedef {(message: string, outcome?: Changed) => Promise<void>} Done */

/** @param {Done} done */
function add(done) {
  const key = { type: "password", required: true, pattern: "[0-9a-fA-F]{32}", title: "32 hex digits" };
  const fields = [
    field("IMSI", "imsi", { required: true, inputMode: "numeric" }),
    field("Number (optional)", "msisdn", { inputMode: "tel" }),
    field("K", "k", key),
    field("OPc", "opc", key),
    h("p", "soft", "Keys are sealed, and never shown again. Import a file for algorithms other than Milenage."),
  ];
  ask("Add a subscriber", "Add", fields, async (form) => {
    const outcome = await call("POST", "subscribers", {}, Object.fromEntries(form));
    await done(`Added ${form.get("imsi")}`, outcome);
  });
}

/** @param {Done} done */
function importFile(done) {
  const result = h("p", { role: "status" });
  const fields = [
    field("A SIM vendor's file, a spreadsheet, or another HSS's export", "file", { type: "file", required: true }),
    field("Replace keys that differ", "replace", { type: "checkbox" }),
    field("Only show what would change", "dry_run", { type: "checkbox" }),
    result,
  ];
  ask("Import subscribers", "Import", fields, async (form) => {
    const isDry = form.has("dry_run");
    result.replaceChildren();
    /** @type {ImportSummary} */
    const { added, updated, revoked, warnings } = await call("POST", "subscribers/import", { replace: String(form.has("replace")), dry_run: String(isDry) }, form.get("file"));
    const counts = `${added} added, ${updated} updated`;
    result.replaceChildren(h("strong", {}, isDry ? `Would be ${counts}` : counts), ...warnings.map((warning) => h("p", "warn", warning)));
    if (!isDry) await done(counts, { revoked });
    return !isDry && warnings.length === 0;
  });
}

/** @param {Subscriber} subscriber @param {Done} done */
function edit({ imsi, msisdn, guss, services }, done) {
  const lists = h("div", { hidden: !guss }, ...services.map(({ id, naf_group, identities }, index) =>
    h("label", {}, `Service ${id}${naf_group ? `, group ${naf_group}` : ""}: one identity a line`,
      h("textarea", { className: "mono", name: `service${index}`, rows: 5, spellcheck: false, value: identities.join("\n") }))));
  const automatic = field("Make the identities from the number and the IMPI", "automatic", { type: "checkbox", checked: !guss, onchange: () => (lists.hidden = !lists.hidden) });
  ask(`Identities of ${imsi}`, "Save", [field("Number", "msisdn", { value: msisdn ?? "", inputMode: "tel" }), automatic, lists], async (form) => {
    const edited = services.map((service, index) => ({ ...service, identities: String(form.get(`service${index}`)).split("\n").map((line) => line.trim()).filter(Boolean) }));
    const outcome = await call("PUT", `subscribers/${imsi}/identities`, {}, { msisdn: form.get("msisdn") || null, services: form.has("automatic") ? null : edited });
    await done(`Saved ${imsi}`, outcome);
  });
}

/** @param {Subscriber} subscriber @param {Done} done @returns {HTMLElement} */
function actions(subscriber, done) {
  const { imsi, barred } = subscriber;
  /** @param {string} verb @param {string} effect @param {string} past @param {() => Promise<Changed>} act */
  const confirmed = (verb, effect, past, act) => () => ask(`${verb} ${imsi}?`, verb, [h("p", {}, effect)], () => act().then((outcome) => done(`${past} ${imsi}`, outcome)));
  const toggle = () => call("PUT", `subscribers/${imsi}/barred`, {}, !barred);
  const ending = "Their keys end and their certificates are revoked.";
  return h("span", {},
    button("Trace", "quiet", () => (location.hash = link("trace", imsi))),
    button("Edit", "quiet", () => edit(subscriber, done)),
    barred ? button("Unbar", "quiet", confirmed("Unbar", "They can bootstrap again.", "Unbarred", toggle)) : button("Bar", "quiet", confirmed("Bar", ending, "Barred", toggle)),
    button("Remove", "quiet danger", confirmed("Remove", `${ending} The card's K is deleted, which cannot be undone.`, "Removed", () => call("DELETE", `subscribers/${imsi}`))));
}

/** @param {string} query @returns {HTMLElement[]} */
export function subscribers(query) {
  // Warnings stay until the next change, since a toast is gone before one has been read.
  const notes = h("div", { role: "alert" });
  /** @type {Done} */
  const done = async (message, { revoked = 0, warnings = [] } = {}) => {
    notes.replaceChildren(...warnings.map((warning) => h("p", "warn", warning)));
    await table.reload();
    toast(revoked ? `${message}; certificates revoked: ${revoked}` : message);
  };
  const table = pagedTable(["IMSI", "Number", "Algorithm", "Services", "State", ""],
    query ? "No subscriber's IMSI, number or IMPI starts so." : "No subscribers yet. Add one, or import your SIM vendor's file.",
    (after) => /** @type {Promise<Page<Subscriber>>} */ (call("GET", "subscribers", { q: query, after })),
    (item) => [
      h("span", { className: "mono", title: item.impi }, item.imsi),
      item.msisdn ? `+${item.msisdn}` : "–",
      item.algorithm,
      item.services.map(({ id }) => id).join(", ") || "–",
      item.barred ? badge("Barred", "bad") : badge("Active", "good"),
      actions(item, done),
    ]);
  const title = h("div", "bar", h("h1", {}, "Subscribers"), button("Import", "", () => importFile(done)), button("Add", "primary", () => add(done)));
  return [title, search("subscribers", query, "IMSI, number or IMPI"), notes, table.element];
}
