// The parts that the console's pages are made of.
//
// Pages are built from elements and text nodes. No text is ever parsed as HTML, so nothing that a
// handset or a file supplies can become markup.

const TOAST_MILLISECONDS = 5000;
const POLL_MILLISECONDS = 1000;

/** What is shown in place of a value that is missing. */
export const NO_VALUE = "–";

/**
 * What an element may hold. Empty values are left out, so `condition && child` can be passed.
 * @typedef {Node | string | null | undefined | false} Child
 */

/**
 * Makes an HTML element.
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Partial<HTMLElementTagNameMap[K]> | string} [properties] A string stands for its class.
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[K]}
 */
export function h(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  if (typeof properties === "string") {
    element.className = properties;
  } else {
    Object.assign(element, properties);
  }
  for (const child of children) {
    if (child) element.append(child);
  }
  return element;
}

/**
 * Finds an element that index.html is known to have.
 * @param {string} selector
 * @returns {HTMLElement}
 */
export function fixedElement(selector) {
  return /** @type {HTMLElement} */ (document.querySelector(selector));
}

/**
 * A button that does not submit its form.
 * @param {string} text
 * @param {string} className
 * @param {() => unknown} onclick
 * @returns {HTMLButtonElement}
 */
export function button(text, className, onclick) {
  return h("button", { type: "button", className, onclick }, text);
}

/**
 * @param {string} text
 * @param {string} tone The class that colours it: "good", "warn", "bad" or none.
 * @returns {HTMLElement}
 */
export function badge(text, tone) {
  return h("span", `badge ${tone}`, text);
}

/**
 * Turns a label such as `unknown_btid` into "Unknown btid".
 * @param {string} label
 * @returns {string}
 */
export function labelText(label) {
  const spaced = label.replace(/[_-]/g, " ");
  return spaced.replace(/^./, (first) => first.toUpperCase());
}

/**
 * The fragment that opens a page with a search.
 * @param {string} page
 * @param {string} query
 * @returns {string}
 */
export function pageAddress(page, query) {
  return query ? `#${page}?${new URLSearchParams({ q: query })}` : `#${page}`;
}

/**
 * Shows a time in the browser's own zone and language.
 * @param {string | null} time
 * @returns {Child}
 */
export function localTime(time) {
  if (!time) return NO_VALUE;
  const text = new Date(time).toLocaleString(undefined, {
    dateStyle: "medium",
    timeStyle: "short",
  });
  return h("time", { dateTime: time, title: time }, text);
}

/**
 * A place for an error's message.
 * @param {string} [message]
 * @returns {HTMLElement}
 */
export function errorBox(message) {
  return h("p", { className: "error", role: "alert" }, message);
}

/**
 * @param {unknown} error
 * @returns {string}
 */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/**
 * Shows a message for a few seconds.
 * @param {string} text
 */
export function toast(text) {
  const box = fixedElement("#toast");
  box.textContent = text;
  setTimeout(() => {
    // A later message may have taken its place.
    if (box.textContent === text) box.replaceChildren();
  }, TOAST_MILLISECONDS);
}

/**
 * An input with its label.
 * @param {string} title
 * @param {string} name
 * @param {Partial<HTMLInputElement>} [properties]
 * @returns {HTMLElement}
 */
export function field(title, name, properties = {}) {
  const input = h("input", { name, autocomplete: "off", spellcheck: false, ...properties });
  if (properties.type === "checkbox") {
    return h("label", "check", input, title);
  }
  return h("label", {}, title, input);
}

/**
 * A form that opens `page` again with what was typed.
 * @param {string} page
 * @param {string} query
 * @param {string} placeholder
 * @returns {HTMLElement}
 */
export function searchForm(page, query, placeholder) {
  const input = h("input", {
    type: "search",
    value: query,
    placeholder,
    ariaLabel: placeholder,
    spellcheck: false,
  });
  const form = h("form", { className: "bar", role: "search" }, input, h("button", {}, "Search"));
  form.onsubmit = (event) => {
    event.preventDefault();
    location.hash = pageAddress(page, input.value.trim());
  };
  return form;
}

/**
 * Opens a form in a modal dialog.
 * @param {object} options
 * @param {string} options.title
 * @param {string} options.verb The text of the button that submits it.
 * @param {Child[]} options.content
 * @param {(form: FormData) => Promise<unknown>} options.onSubmit The dialog stays open if this
 *   returns false, or if it throws, in which case the error is shown.
 */
export function openDialog({ title, verb, content, onSubmit }) {
  const dialog = h("dialog", { ariaLabel: title });
  const error = errorBox();
  const cancel = button("Cancel", "", () => dialog.close());
  const submit = h("button", "primary", verb);
  const buttons = h("div", "bar", cancel, submit);
  const form = h("form", {}, h("h2", {}, title), ...content, error, buttons);

  form.onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    error.textContent = "";
    try {
      const outcome = await onSubmit(new FormData(form));
      if (outcome !== false) dialog.close();
    } catch (cause) {
      error.textContent = messageOf(cause);
    }
    submit.disabled = false;
  };
  dialog.onclose = () => dialog.remove();

  dialog.append(form);
  document.body.append(dialog);
  dialog.showModal();
}

/**
 * @typedef {object} PagedTable
 * @property {HTMLElement} element
 * @property {() => Promise<void>} reload Starts again from the first page.
 */

/**
 * A table that loads its first page at once, and each further one when asked.
 * @template T
 * @param {object} options
 * @param {string[]} options.titles
 * @param {string} options.emptyText
 * @param {(after: string) => Promise<Page<T>>} options.load `after` is empty for the first page.
 * @param {(item: T) => Child[]} options.cells
 * @returns {PagedTable}
 */
export function pagedTable({ titles, emptyText, load, cells }) {
  const headings = titles.map((title) => h("th", { scope: "col" }, title));
  const body = h("tbody");
  const table = h("table", { hidden: true }, h("thead", {}, h("tr", {}, ...headings)), body);
  const error = errorBox();
  const note = h("p", "empty", "Loading…");
  let nextPage = "";
  const showMore = button("Show more", "quiet", () => loadPage(nextPage));
  showMore.hidden = true;

  /** @param {string} after */
  async function loadPage(after) {
    try {
      const page = await load(after);
      if (!after) body.replaceChildren();
      body.append(...page.items.map((item) => tableRow(titles, cells(item))));
      nextPage = page.next ?? "";

      const isEmpty = body.rows.length === 0;
      error.textContent = "";
      note.textContent = emptyText;
      note.hidden = !isEmpty;
      table.hidden = isEmpty;
      showMore.hidden = !nextPage;
    } catch (cause) {
      error.textContent = messageOf(cause);
      note.hidden = true;
    }
  }

  const reload = () => loadPage("");
  reload();
  return { element: h("section", "card", error, note, table, showMore), reload };
}

/**
 * Each cell carries its column's title, which the style sheet shows on a narrow screen.
 * @param {string[]} titles
 * @param {Child[]} contents
 * @returns {HTMLElement}
 */
function tableRow(titles, contents) {
  const row = h("tr");
  for (const [index, content] of contents.entries()) {
    const cell = h("td", {}, content);
    cell.dataset.title = titles[index];
    row.append(cell);
  }
  return row;
}

/**
 * Runs `refresh` now, and again each second for as long as `element` is on the page.
 * @param {HTMLElement} element
 * @param {() => Promise<void>} refresh
 */
export async function poll(element, refresh) {
  do {
    await refresh();
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
  } while (element.isConnected);
}
