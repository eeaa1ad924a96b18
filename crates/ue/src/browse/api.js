// Gives the page `document.gba` (TS 33.222 D.3.1). The agent picks the host and the binding, whatever is asked.

Object.defineProperty(document, "gba", {
  value: Object.freeze(/** @type {Gba} */ ({
    getGBAToken(success, failure, options) {
      const query = options?.forceBootstrap ? "?renew" : "";
      fetch(`${location.origin}/.gba-agent/token${query}`, { method: "POST" })
        .then(async (reply) => ({ ok: reply.ok, result: Object.freeze(await reply.json()) }))
        .catch(() => ({ ok: false, result: Object.freeze({ code: 2, message: "the agent cannot be reached" }) }))
        .then(({ ok, result }) => (ok ? success(result) : failure?.(result)));
    },
  })),
});
