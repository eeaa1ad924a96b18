// Calls the admin API, which ../openapi.json describes.
//
// The token is kept in session storage, so it lasts as long as the tab.

const TOKEN_KEY = "simgate-token";

/** The event that is sent to the window when the server does not accept the token. */
export const TOKEN_REFUSED = "refused";

/** @returns {boolean} */
export function hasToken() {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

/** @param {string} token */
export function setToken(token) {
  sessionStorage.setItem(TOKEN_KEY, token);
}

export function forgetToken() {
  sessionStorage.removeItem(TOKEN_KEY);
}

/**
 * Makes one request and gives its JSON answer. What it throws has a message for the operator.
 * @template T
 * @param {string} method
 * @param {string} path The part after `/api/v1/`.
 * @param {object} [request]
 * @param {Record<string, string>} [request.query]
 * @param {unknown} [request.content] A file is sent as it is, and anything else as JSON.
 * @returns {Promise<T>}
 */
export async function call(method, path, { query = {}, content } = {}) {
  const url = `/api/v1/${path}?${new URLSearchParams(query)}`;
  const headers = { Authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}` };
  const body = content instanceof Blob ? content : JSON.stringify(content);
  const reply = await fetch(url, { method, headers, body }).catch(() => {
    throw new Error("simgate cannot be reached.");
  });
  if (reply.status === 401) {
    dispatchEvent(new Event(TOKEN_REFUSED));
  }
  const answer = await reply.json().catch(() => ({ error: `simgate answered ${reply.status}` }));
  if (!reply.ok) {
    throw new Error(answer.error);
  }
  return answer;
}
