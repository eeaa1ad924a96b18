// Signs this connection in with a token from the SIM (TS 33.222 D.2.1), and loads the page that was asked for.

const ATTEMPTS = "gba-attempts";
const again = /** @type {HTMLButtonElement} */ (document.getElementById("again"));

/** @param {string} text @param {boolean} [mayRetry] */
function tell(text, mayRetry = false) {
  /** @type {HTMLElement} */ (document.getElementById("state")).textContent = text;
  again.hidden = !mayRetry;
}

/** A browser that takes a new connection for each request would otherwise reload for ever. @returns {boolean} */
function isLooping() {
  const times = /** @type {number[]} */ (JSON.parse(sessionStorage.getItem(ATTEMPTS) ?? "[]"));
  const recent = [...times.filter((time) => Date.now() - time < 5000), Date.now()];
  sessionStorage.setItem(ATTEMPTS, JSON.stringify(recent));
  return recent.length > 3;
}

/** @param {Gba} gba @param {boolean} forceBootstrap @returns {Promise<number>} */
async function logIn(gba, forceBootstrap) {
  /** @type {GbaTokenInfo} */
  const info = await new Promise((resolve, reject) => gba.getGBAToken(resolve, reject, { forceBootstrap }));
  // D.2.1 calls it `token`, and D.3.1 `key`.
  const body = new URLSearchParams({ btid: info.btid, token: info.token ?? info.key });
  return (await fetch("/.gba/login", { method: "POST", body })).status;
}

/** @param {Gba} gba */
async function signIn(gba) {
  tell("Asking your SIM…");
  try {
    const mustRenew = document.body.dataset.renew === "true";
    let status = await logIn(gba, mustRenew);
    if (status === 403 && !mustRenew) status = await logIn(gba, true);
    if (status === 204) location.reload();
    else tell(status === 403 ? "The site did not accept your SIM." : "The site cannot check your SIM just now.", true);
  } catch (error) {
    tell(`You are not signed in: ${/** @type {GbaError} */ (error).message}`, true);
  }
}

const { gba } = document;
const { fallback } = document.body.dataset;
if (gba) {
  again.addEventListener("click", () => signIn(gba));
  if (isLooping()) tell("The sign-in does not last. The browser must keep to one connection with this site.", true);
  else signIn(gba);
} else if (fallback) {
  location.replace(fallback);
} else {
  tell("This browser cannot sign in with a SIM card: it has no GBA interface. Open the site through “simgate ue browse”, or ask its operator for another way in.");
}
