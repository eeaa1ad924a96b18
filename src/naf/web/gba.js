// Signs this connection in with a token from the SIM (TS 33.222 D.2.1), and then loads the page
// that was asked for. It runs in page.html, and relies on the browser's `document.gba`.

// What `/.gba/login` answers.
const SIGNED_IN = 204;
const TOKEN_REFUSED = 403;

// More sign-ins than this, in this time, are taken for a loop.
const MAX_RECENT_ATTEMPTS = 3;
const RECENT_MILLISECONDS = 5000;
const ATTEMPTS_KEY = "gba-attempts";

const stateLine = /** @type {HTMLElement} */ (document.getElementById("state"));
const retryButton = /** @type {HTMLButtonElement} */ (document.getElementById("again"));

/** @param {string} text */
function show(text) {
  stateLine.textContent = text;
  retryButton.hidden = true;
}

/** @param {string} text */
function showWithRetry(text) {
  stateLine.textContent = text;
  retryButton.hidden = false;
}

/**
 * Notes one more attempt, and counts the recent ones across reloads of the page.
 * @returns {number}
 */
function countAttempt() {
  /** @type {number[]} */
  const earlier = JSON.parse(sessionStorage.getItem(ATTEMPTS_KEY) ?? "[]");
  const now = Date.now();
  const recent = earlier.filter((time) => now - time < RECENT_MILLISECONDS);
  recent.push(now);
  sessionStorage.setItem(ATTEMPTS_KEY, JSON.stringify(recent));
  return recent.length;
}

/**
 * Gets a token from the SIM, posts it, and gives the status of the answer.
 * @param {Gba} gba
 * @param {GbaOptions} options
 * @returns {Promise<number>}
 */
async function postToken(gba, options) {
  /** @type {GbaTokenInfo} */
  const info = await new Promise((resolve, reject) => gba.getGBAToken(resolve, reject, options));
  // D.2.1 calls it `token`, and D.3.1 `key`.
  const body = new URLSearchParams({ btid: info.btid, token: info.token ?? info.key });
  const reply = await fetch("/.gba/login", { method: "POST", body });
  return reply.status;
}

/** @param {Gba} gba */
async function signIn(gba) {
  show("Asking your SIM…");
  try {
    const mustRenew = document.body.dataset.renew === "true";
    let status = await postToken(gba, { forceBootstrap: mustRenew });
    if (status === TOKEN_REFUSED && !mustRenew) {
      // The key that the browser holds may have ended.
      status = await postToken(gba, { forceBootstrap: true });
    }

    if (status === SIGNED_IN) {
      location.reload();
    } else if (status === TOKEN_REFUSED) {
      showWithRetry("The site did not accept your SIM.");
    } else {
      showWithRetry("The site cannot check your SIM just now.");
    }
  } catch (error) {
    const { message } = /** @type {GbaError} */ (error);
    showWithRetry(`You are not signed in: ${message}`);
  }
}

/** @param {Gba} gba */
function start(gba) {
  retryButton.addEventListener("click", () => signIn(gba));
  // A browser that takes a new connection for each request would otherwise reload for ever.
  if (countAttempt() > MAX_RECENT_ATTEMPTS) {
    showWithRetry(
      "The sign-in does not last. The browser must keep to one connection with this site.",
    );
  } else {
    signIn(gba);
  }
}

const { fallback } = document.body.dataset;
if (document.gba) {
  start(document.gba);
} else if (fallback) {
  location.replace(fallback);
} else {
  show(
    "This browser cannot sign in with a SIM card: it has no GBA interface. " +
      "Open the site through “simgate ue browse”, or ask its operator for another way in.",
  );
}
