// @ts-check
// The things that HTML cannot do alone. Buttons stay hidden where they would not work.

/** @param {HTMLButtonElement} button */
function offerCopy(button) {
  const source = document.getElementById(button.dataset.copy ?? "");
  if (!source || !navigator.clipboard) return;
  button.hidden = false;
  button.ariaLive = "polite";
  button.addEventListener("click", async () => {
    try {
      await navigator.clipboard.writeText(source.textContent ?? "");
      button.textContent = "Copied";
    } catch {
      getSelection()?.selectAllChildren(source);
    }
  });
}

/** @typedef {{ceremony: string, publicKey: any}} Challenge */

/** A browser runs one passkey request at a time, so a button ends the one that waits for autofill. */
let autofill = new AbortController();

/**
 * @param {string} url
 * @returns {Promise<Challenge>}
 */
async function fetchChallenge(url) {
  const response = await fetch(url, { method: "POST", headers: { "X-Requested-With": "fetch" } });
  const answer = await response.json();
  const wait = response.headers.get("Retry-After");
  if (!response.ok) throw new Error(`${answer.error}.${wait ? ` Try again in ${wait} seconds.` : ""}`);
  return answer;
}

/**
 * Field by field, since the credentials of several password managers have a `toJSON` that throws.
 * @param {any} credential
 */
function serialize({ id, rawId, type, response }) {
  /** @param {ArrayBuffer} buffer */
  const encode = (buffer) =>
    btoa(String.fromCharCode(...new Uint8Array(buffer)))
      .replaceAll("+", "-")
      .replaceAll("/", "_")
      .replaceAll("=", "");
  const names = response.attestationObject ? ["attestationObject"] : ["authenticatorData", "signature", "userHandle"];
  const fields = ["clientDataJSON", ...names].map((name) => [name, response[name] ? encode(response[name]) : null]);
  return JSON.stringify({ id, rawId: encode(rawId), type, response: Object.fromEntries(fields) });
}

/**
 * Has the authenticator answer a challenge, and sends the form with that answer.
 * @param {HTMLFormElement} form
 * @param {Challenge} challenge
 * @param {CredentialRequestOptions} options
 */
async function answerChallenge(form, { ceremony, publicKey }, options = {}) {
  const credential = publicKey.user
    ? await navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(publicKey) })
    : await navigator.credentials.get({
        ...options,
        publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(publicKey),
      });
  form.ceremony.value = ceremony;
  form.credential.value = serialize(credential);
  form.submit();
}

/**
 * Lists this device's passkeys under the address field. Nobody has asked, so a failure goes unsaid.
 * @param {HTMLFormElement} form
 */
async function offerAutofill(form) {
  if (!form.dataset.autofill || !(await PublicKeyCredential.isConditionalMediationAvailable?.())) return;
  autofill = new AbortController();
  const challenge = JSON.parse(form.dataset.autofill);
  await answerChallenge(form, challenge, { mediation: "conditional", signal: autofill.signal }).catch(() => {});
}

/**
 * The server answers a double click as it does one. This also spares a second mail, or a second guess.
 * @param {SubmitEvent} event
 */
function ignoreSecondClick(event) {
  const form = event.target;
  if (!(form instanceof HTMLFormElement) || form.method !== "post" || event.defaultPrevented) return;
  if (Date.now() - Number(form.dataset.sentAt) < 2000) event.preventDefault();
  else form.dataset.sentAt = String(Date.now());
}

/** @param {unknown} error */
function explain(error) {
  if (!(error instanceof DOMException)) return error instanceof Error ? error.message : String(error);
  if (error.name === "InvalidStateError") return "This device already has a passkey for you.";
  return "No passkey was used. It was cancelled, or this device has none for this site.";
}

/** @param {HTMLButtonElement} button */
function offerPasskey(button) {
  const form = button.form;
  const problem = form?.querySelector("[data-passkey-problem]");
  if (!form || !(problem instanceof HTMLElement)) return;
  const isOnlyWay = !form.querySelector("button:not([type=button])");
  if (typeof globalThis.PublicKeyCredential?.parseRequestOptionsFromJSON !== "function") {
    problem.textContent = "This browser cannot use passkeys here.";
    problem.hidden = !isOnlyWay;
    return;
  }
  const run = async () => {
    if (isOnlyWay && !form.reportValidity()) return;
    try {
      autofill.abort();
      await answerChallenge(form, await fetchChallenge(button.dataset.passkey ?? ""));
    } catch (error) {
      problem.textContent = explain(error);
      problem.hidden = false;
      offerAutofill(form);
    }
  };
  offerAutofill(form);
  button.hidden = false;
  button.addEventListener("click", run);
  if (!isOnlyWay) return;
  // Enter in the name field would otherwise send the form with no passkey in it.
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    run();
  });
}

/** A redirect keeps the fragment of the URL that was asked for, and a form or link would lose it. */
function carryFragment() {
  /** @param {string} url */
  const complete = (url) => (url && !url.includes("#") ? url + location.hash : url);
  for (const input of document.querySelectorAll("input")) {
    if (input.name === "redirect") input.value = complete(input.value);
  }
  for (const link of document.querySelectorAll("a")) {
    const url = new URL("onward" in link.dataset ? complete(link.href) : link.href);
    const redirect = url.origin === location.origin && url.searchParams.get("redirect");
    if (redirect) url.searchParams.set("redirect", complete(redirect));
    link.href = url.href;
  }
}

if (location.hash && new URLSearchParams(location.search).has("redirect")) carryFragment();
document.addEventListener("submit", ignoreSecondClick);
for (const button of document.querySelectorAll("button")) {
  if (button.dataset.copy) offerCopy(button);
  if (button.dataset.passkey) offerPasskey(button);
}
document.querySelector("form[data-at-once]")?.closest("form")?.submit();
// On a phone the sections do not all fit.
const here = document.querySelector(".top [aria-current]");
here?.parentElement?.scrollBy(Math.max(0, here.getBoundingClientRect().right + 40 - innerWidth), 0);
