// The page that finds, adds, imports, edits, bars and removes subscribers.

import { call } from "./api.js";
import {
  NO_VALUE,
  badge,
  button,
  field,
  h,
  openDialog,
  pageAddress,
  pagedTable,
  searchForm,
  toast,
} from "./dom.js";

/**
 * Tells the operator of a change that has been made, and reloads the table.
 * @typedef {(message: string, outcome?: Changed) => Promise<void>} ReportChange
 */

const KEYS_END = "Their keys end and their certificates are revoked.";

/**
 * @param {string} query
 * @returns {HTMLElement[]}
 */
export function subscribers(query) {
  // Warnings stay until the next change, since a toast is gone before one has been read.
  const warningBox = h("div", { role: "alert" });

  /** @type {ReportChange} */
  const report = async (message, { revoked = 0, warnings = [] } = {}) => {
    warningBox.replaceChildren(...warnings.map(warningLine));
    await table.reload();
    toast(revoked ? `${message}; certificates revoked: ${revoked}` : message);
  };

  const table = pagedTable({
    titles: ["IMSI", "Number", "Algorithm", "Services", "State", ""],
    emptyText: query
      ? "No subscriber's IMSI, number or IMPI starts so."
      : "No subscribers yet. Add one, or import your SIM vendor's file.",
    load: (after) => call("GET", "subscribers", { query: { q: query, after } }),
    cells: (/** @type {Subscriber} */ subscriber) => subscriberCells(subscriber, report),
  });
  const importButton = button("Import", "", () => openImportDialog(report));
  const addButton = button("Add", "primary", () => openAddDialog(report));
  return [
    h("div", "bar", h("h1", {}, "Subscribers"), importButton, addButton),
    searchForm("subscribers", query, "IMSI, number or IMPI"),
    warningBox,
    table.element,
  ];
}

/**
 * @param {string} warning
 * @returns {HTMLElement}
 */
function warningLine(warning) {
  return h("p", "warn", warning);
}

/**
 * @param {Subscriber} subscriber
 * @param {ReportChange} report
 * @returns {import("./dom.js").Child[]}
 */
function subscriberCells(subscriber, report) {
  const { imsi, impi, msisdn, algorithm, services, barred } = subscriber;
  const serviceIds = services.map(({ id }) => id).join(", ");
  return [
    h("span", { className: "mono", title: impi }, imsi),
    msisdn ? `+${msisdn}` : NO_VALUE,
    algorithm,
    serviceIds || NO_VALUE,
    barred ? badge("Barred", "bad") : badge("Active", "good"),
    actionButtons(subscriber, report),
  ];
}

/**
 * @param {Subscriber} subscriber
 * @param {ReportChange} report
 * @returns {HTMLElement}
 */
function actionButtons(subscriber, report) {
  const { imsi, barred } = subscriber;

  /**
   * A button that asks before it makes its change.
   * @param {string} className
   * @param {object} action
   * @param {string} action.verb
   * @param {string} action.pastTense
   * @param {string} action.effect
   * @param {() => Promise<Changed>} action.send
   */
  function confirmingButton(className, { verb, pastTense, effect, send }) {
    const onSubmit = async () => report(`${pastTense} ${imsi}`, await send());
    return button(verb, className, () => {
      openDialog({ title: `${verb} ${imsi}?`, verb, content: [h("p", {}, effect)], onSubmit });
    });
  }

  const traceButton = button("Trace", "quiet", () => {
    location.hash = pageAddress("trace", imsi);
  });
  const editButton = button("Edit", "quiet", () => openEditDialog(subscriber, report));
  const barWording = barred
    ? { verb: "Unbar", pastTense: "Unbarred", effect: "They can bootstrap again." }
    : { verb: "Bar", pastTense: "Barred", effect: KEYS_END };
  const barButton = confirmingButton("quiet", {
    ...barWording,
    send: () => call("PUT", `subscribers/${imsi}/barred`, { content: !barred }),
  });
  const removeButton = confirmingButton("quiet danger", {
    verb: "Remove",
    pastTense: "Removed",
    effect: `${KEYS_END} The card's K is deleted, which cannot be undone.`,
    send: () => call("DELETE", `subscribers/${imsi}`),
  });
  return h("span", {}, traceButton, editButton, barButton, removeButton);
}

/** @param {ReportChange} report */
function openAddDialog(report) {
  const keyInput = {
    type: "password",
    required: true,
    pattern: "[0-9a-fA-F]{32}",
    title: "32 hex digits",
  };
  const note =
    "Keys are sealed, and never shown again. Import a file for algorithms other than Milenage.";
  openDialog({
    title: "Add a subscriber",
    verb: "Add",
    content: [
      field("IMSI", "imsi", { required: true, inputMode: "numeric" }),
      field("Number (optional)", "msisdn", { inputMode: "tel" }),
      field("K", "k", keyInput),
      field("OPc", "opc", keyInput),
      h("p", "soft", note),
    ],
    async onSubmit(form) {
      const outcome = await call("POST", "subscribers", { content: Object.fromEntries(form) });
      await report(`Added ${form.get("imsi")}`, outcome);
    },
  });
}

/** @param {ReportChange} report */
function openImportDialog(report) {
  const fileTitle = "A SIM vendor's file, a spreadsheet, or another HSS's export";
  const result = h("p", { role: "status" });
  openDialog({
    title: "Import subscribers",
    verb: "Import",
    content: [
      field(fileTitle, "file", { type: "file", required: true }),
      field("Replace keys that differ", "replace", { type: "checkbox" }),
      field("Only show what would change", "dry_run", { type: "checkbox" }),
      result,
    ],
    async onSubmit(form) {
      const isDryRun = form.has("dry_run");
      result.replaceChildren();
      /** @type {ImportSummary} */
      const { added, updated, revoked, warnings } = await call("POST", "subscribers/import", {
        query: { replace: String(form.has("replace")), dry_run: String(isDryRun) },
        content: form.get("file"),
      });

      const counts = `${added} added, ${updated} updated`;
      const summary = h("strong", {}, isDryRun ? `Would be ${counts}` : counts);
      result.replaceChildren(summary, ...warnings.map(warningLine));
      // The dialog stays open while it has something to be read.
      if (isDryRun) return false;
      await report(counts, { revoked });
      return warnings.length === 0;
    },
  });
}

/**
 * @param {Subscriber} subscriber
 * @param {ReportChange} report
 */
function openEditDialog({ imsi, msisdn, guss: hasOwnGuss, services }, report) {
  const identityLists = h("div", { hidden: !hasOwnGuss }, ...services.map(identityList));
  const automatic = field("Make the identities from the number and the IMPI", "automatic", {
    type: "checkbox",
    checked: !hasOwnGuss,
    onchange() {
      identityLists.hidden = !identityLists.hidden;
    },
  });
  openDialog({
    title: `Identities of ${imsi}`,
    verb: "Save",
    content: [
      field("Number", "msisdn", { value: msisdn ?? "", inputMode: "tel" }),
      automatic,
      identityLists,
    ],
    async onSubmit(form) {
      const content = {
        msisdn: form.get("msisdn") || null,
        services: form.has("automatic") ? null : editedServices(services, form),
      };
      const outcome = await call("PUT", `subscribers/${imsi}/identities`, { content });
      await report(`Saved ${imsi}`, outcome);
    },
  });
}

/**
 * The text area for one service's identities.
 * @param {Service} service
 * @param {number} index
 * @returns {HTMLElement}
 */
function identityList({ id, naf_group, identities }, index) {
  const group = naf_group ? `, group ${naf_group}` : "";
  const textArea = h("textarea", {
    className: "mono",
    name: `service${index}`,
    rows: 5,
    spellcheck: false,
    value: identities.join("\n"),
  });
  return h("label", {}, `Service ${id}${group}: one identity a line`, textArea);
}

/**
 * The services, each with the identities that its text area now holds.
 * @param {Service[]} services
 * @param {FormData} form
 * @returns {Service[]}
 */
function editedServices(services, form) {
  return services.map((service, index) => {
    const lines = String(form.get(`service${index}`)).split("\n");
    const identities = lines.map((line) => line.trim()).filter((line) => line !== "");
    return { ...service, identities };
  });
}
