// Builds the page from elements and text nodes. No text is ever parsed as HTML.

/** @typedef {Node | string | null | undefined | false} Child */

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag @param {Partial<HTMLElementTagNameMap[K]> | string} [properties] or else the class
 * @param {...Child} children @returns {HTMLElementTagNameMap[K]}
 */
export function h(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), typeof properties === "string" ? { className: properties } : properties);
  for (const child of children) if (child) element.append(child);
  return element;
}

/** @param {string} text @param {string} className @param {() => unknown} onclick @returns {HTMLButtonElement} */
export const button = (text, className, onclick) => h("button", { type: "button", className, onclick }, text);

/** @param {string} text @param {string} tone @returns {HTMLElement} */
export const badge = (text, tone) => h("span", `badge ${tone}`, text);

/** @param {string} label @returns {string} */
export const words = (label) => label.replace(/[_-]/g, " ").replace(/^./, (first) => first.toUpperCase());

/** @param {string} page @param {string} query @returns {string} */
export const link = (page, query) => (query ? `#${page}?${new URLSearchParams({ q: query })}` : `#${page}`);

/** @param {string | null} time @returns {Child} */
export const when = (time) =>
  time ? h("time", { dateTime: time, title: time }, new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" })) : "–";

/** @returns {HTMLElement} */
export const errorBox = () => h("p", { className: "error", role: "alert" });

/** @param {unknown} error @returns {string} */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {string} text */
export function toast(text) {
  const box = /** @type {HTMLElement} */ (document.getElementById("toast"));
  box.textContent = text;
  setTimeout(() => box.textContent === text && box.replaceChildren(), 5000);
}

/** @param {string} title @param {string} name @param {Partial<HTMLInputElement>} [properties] @returns {HTMLElement} */
export function field(title, name, properties = {}) {
  const input = h("input", { name, autocomplete: "off", spellcheck: false, ...properties });
  return properties.type === "checkbox" ? h("label", "check", input, title) : h("label", {}, title, input);
}

/** @param {string} page @param {string} query @param {string} placeholder @returns {HTMLElement} */
export function search(page, query, placeholder) {
  const input = h("input", { type: "search", value: query, placeholder, ariaLabel: placeholder, spellcheck: false });
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = link(page, input.value.trim());
  };
  return h("form", { className: "bar", role: "search", onsubmit }, input, h("button", {}, "Search"));
}

/**
 * A dialog that stays open, with the error, until `act` succeeds and does not return false.
 * @param {string} title @param {string} verb @param {Child[]} content @param {(form: FormData) => Promise<unknown>} act
 */
export function ask(title, verb, content, act) {
  const [error, submit, dialog] = [errorBox(), h("button", "primary", verb), h("dialog", { ariaLabel: title })];
  const form = h("form", {}, h("h2", {}, title), ...content, error, h("div", "bar", button("Cancel", "", () => dialog.close()), submit));
  form.onsubmit = async (event) => {
    event.preventDefault();
    [submit.disabled, error.textContent] = [true, ""];
    try {
      if ((await act(new FormData(form))) !== false) dialog.close();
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
 * A table that loads a page at a time.
 * @template T
 * @param {string[]} titles @param {string} empty
 * @param {(after: string) => Promise<Page<T>>} load @param {(item: T) => Child[]} cells
 * @returns {{ element: HTMLElement, reload: () => Promise<void> }}
 */
export function pagedTable(titles, empty, load, cells) {
  const [body, error, note] = [h("tbody"), errorBox(), h("p", "empty", "Loading…")];
  const table = h("table", { hidden: true }, h("thead", {}, h("tr", {}, ...titles.map((title) => h("th", { scope: "col" }, title)))), body);
  let next = "";
  /** @param {Child} content @param {number} index */
  const cell = (content, index) => {
    const element = h("td", {}, content);
    element.dataset.title = titles[index];
    return element;
  };
  /** @param {string} after */
  const fill = async (after) => {
    try {
      const page = await load(after);
      if (!after) body.replaceChildren();
      body.append(...page.items.map((item) => h("tr", {}, ...cells(item).map(cell))));
      [next, error.textContent, note.textContent] = [page.next ?? "", "", empty];
      [table.hidden, note.hidden, more.hidden] = [!body.rows.length, body.rows.length > 0, !next];
    } catch (cause) {
      [error.textContent, note.hidden] = [messageOf(cause), true];
    }
  };
  const more = Object.assign(button("Show more", "quiet", () => fill(next)), { hidden: true });
  fill("");
  return { element: h("section", "card", error, note, table, more), reload: () => fill("") };
}

/** Repeats `work` each second for as long as `element` is on the page. @param {HTMLElement} element @param {() => Promise<void>} work */
export async function live(element, work) {
  do {
    await work();
    await new Promise((resolve) => setTimeout(resolve, 1000));
  } while (element.isConnected);
}
