// Calls the admin API with the token, which lasts as long as the tab.

const TOKEN = "simgate-token";

/** @returns {boolean} */
export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;

/** @param {string | null} token */
export function setToken(token) {
  if (token === null) sessionStorage.removeItem(TOKEN);
  else sessionStorage.setItem(TOKEN, token);
}

/**
 * @template T
 * @param {string} method @param {string} path @param {Record<string, string>} [query] @param {unknown} [content]
 * @returns {Promise<T>}
 */
export async function call(method, path, query = {}, content = undefined) {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem(TOKEN)}` };
  const body = content instanceof Blob ? content : JSON.stringify(content);
  const reply = await fetch(`/api/v1/${path}?${new URLSearchParams(query)}`, { method, headers, body }).catch(() => {
    throw new Error("simgate cannot be reached.");
  });
  if (reply.status === 401) dispatchEvent(new Event("refused"));
  const answer = await reply.json().catch(() => ({ error: `simgate answered ${reply.status}` }));
  if (!reply.ok) throw new Error(answer.error);
  return answer;
}
